package transfer

import (
	"context"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

var (
	errNotAPath   = errors.New("this key cannot be a path here; get it alone, with a FILE")
	errAlsoFolder = errors.New("other keys need this one's name for a folder; get it alone, with a FILE")
)

// localName turns part of a key into a path that stays below a folder. It
// refuses a//b and ./a rather than clean them, since they would then overwrite
// the files of a/b and a.
func localName(name string) (string, error) {
	local, err := filepath.Localize(name)
	if err != nil || name == "." {
		return "", errNotAPath
	}
	return local, nil
}

// treeGetter writes the objects under a prefix as files.
type treeGetter struct {
	batch *Batch
	store *client.Client
	from  Location
	// root keeps links that are already in the target from leading out of it.
	root     *os.Root
	progress io.Writer
	// pending are objects whose names a later key may still need for a folder. Each
	// key is a prefix of the next, so there are at most as many as a key has bytes.
	pending []client.Object
}

// GetTree writes the objects under from as files in dir, which it makes if need be. It
// also writes their bytes to progress, from many goroutines.
func (c Copier) GetTree(ctx context.Context, from Location, dir string, progress io.Writer) (Totals, error) {
	own, err := c.topOfTree(ctx, from)
	if err != nil {
		return Totals{}, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil { //nolint:gosec // The umask decides, as for cp.
		return Totals{}, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return Totals{}, err
	}
	defer root.Close()

	g := &treeGetter{batch: c.NewBatch(ctx), store: c.Client, from: from, root: root, progress: progress, pending: own}
	err = g.startAll()
	return g.batch.Wait(err)
}

// topOfTree returns the object that has the folder's own name, if there is one.
// `rm -r` would delete it, so `get -r` must not pass over it. It fails if there
// is nothing to get at all.
func (c Copier) topOfTree(ctx context.Context, from Location) ([]client.Object, error) {
	if !from.IsFolder() {
		object, err := c.Client.Stat(ctx, from.Bucket, from.Key)
		if !errors.Is(err, client.ErrNoObject) {
			return []client.Object{object}, err
		}
	}
	page, err := c.Client.List(ctx, from.Bucket, client.ListOptions{Prefix: from.Folder(), Limit: 1})
	if err == nil && len(page.Objects) == 0 && from.Key != "" {
		err = NothingUnder(from)
	}
	return nil, err
}

// startAll lists the objects, and starts a download for each.
func (g *treeGetter) startAll() error {
	for page, err := range Pages(g.batch.ctx, g.store, g.from.Bucket, client.ListOptions{Prefix: g.from.Folder()}) {
		if err != nil {
			return err
		}
		for _, object := range page.Objects {
			if err := g.add(object); err != nil {
				return err
			}
		}
	}
	return g.startPending("")
}

// add makes a folder for an object, or adds it to the pending ones. Objects come in key
// order. Where a and a/b both exist the folder wins, however the reads are timed,
// because that saves more files.
func (g *treeGetter) add(object client.Object) error {
	name := strings.TrimPrefix(object.Key, g.from.Folder())
	// Other tools store an empty key that ends in / to stand for a folder.
	isFolder := strings.HasSuffix(object.Key, "/") && object.Size == 0
	if isFolder {
		if name == "" {
			return nil
		}
		name = strings.TrimSuffix(name, "/")
	}
	local, err := localName(name)
	if err != nil {
		g.failKey(object.Key, err)
		return nil
	}
	if err := g.startPending(object.Key); err != nil {
		return err
	}
	if !isFolder {
		g.pending = append(g.pending, object)
	} else if err := g.root.MkdirAll(local, 0o777); err != nil {
		g.failKey(object.Key, err)
	}
	return nil
}

// startPending starts each pending object whose name neither the next key nor a later
// one can need for a folder. One that the next key does need fails. After the last key,
// next is "".
func (g *treeGetter) startPending(next string) error {
	for len(g.pending) > 0 {
		object := g.pending[len(g.pending)-1]
		rest, extends := strings.CutPrefix(next, object.Key)
		if extends && rest < "/" {
			return nil // a.txt sorts between a and a/b.
		}
		g.pending = g.pending[:len(g.pending)-1]
		if extends && rest[0] == '/' {
			g.failKey(object.Key, errAlsoFolder)
			continue
		}
		name := Location{Bucket: g.from.Bucket, Key: object.Key}.String()
		fetch := func(ctx context.Context) (int64, error) { return g.fetch(ctx, object.Key) }
		if err := g.batch.Start(name, object.Size, fetch); err != nil {
			return err
		}
	}
	return nil
}

func (g *treeGetter) failKey(key string, err error) {
	g.batch.fail(Location{Bucket: g.from.Bucket, Key: key}.String(), err)
}

// fetch writes one object to its file, and returns its size.
func (g *treeGetter) fetch(ctx context.Context, key string) (int64, error) {
	name, inside := strings.CutPrefix(key, g.from.Folder())
	if !inside {
		name = path.Base(key)
	}
	local, err := localName(name)
	if err != nil {
		return 0, err
	}
	handle, err := g.store.Open(ctx, g.from.Bucket, key)
	if err != nil {
		return 0, err
	}
	if err := g.root.MkdirAll(filepath.Dir(local), 0o777); err != nil {
		return 0, err
	}
	err = replace(g.root, local, 0o666, func(w io.Writer) error {
		return handle.Read(ctx, io.MultiWriter(w, g.progress), 0, -1)
	})
	return handle.Object().Size, err
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/d3store/d3store/internal/base/units"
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
	*batch
	from location
	// root keeps links that are already in the target from leading out of it.
	root *os.Root
	bar  *progress
	// held are objects whose names a later key may still need for a folder. Each
	// key is a prefix of the next, so there are at most as many as a key has bytes.
	held []client.Object
}

func (a *app) runGetTree(ctx context.Context, source, dir string) error {
	from, err := parsePrefix(source)
	if err != nil {
		return err
	}
	own, err := a.topOfTree(ctx, from)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil { //nolint:gosec // The umask decides, as for cp.
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()

	g := &treeGetter{batch: a.newBatch(ctx), from: from, root: root, bar: a.bytesBar("get", 0), held: own}
	totals, err := g.wait(g.startAll())
	g.bar.end()
	if err != nil {
		return err
	}
	a.say("Wrote %s (%s) in %s", count(totals.Objects, "file"), units.FormatSize(totals.Bytes), a.shown(dir))
	return a.finishTransfer(totals)
}

// topOfTree returns the object that has the folder's own name, if there is one.
// `rm -r` would delete it, so `get -r` must not pass over it. It fails if there
// is nothing to get at all.
func (a *app) topOfTree(ctx context.Context, from location) ([]client.Object, error) {
	if !from.isFolder() {
		object, err := a.client.Stat(ctx, from.bucket, from.key)
		if !errors.Is(err, client.ErrNoObject) {
			return []client.Object{object}, err
		}
	}
	page, err := a.client.List(ctx, from.bucket, client.ListOptions{Prefix: from.folder(), Limit: 1})
	if err == nil && len(page.Objects) == 0 && from.key != "" {
		err = nothingUnder(from)
	}
	return nil, err
}

func nothingUnder(l location) error {
	return fmt.Errorf("nothing is stored under %s/%s; `d3ctl ls %s` shows what there is", l.bucket, l.folder(), l.bucket)
}

func (g *treeGetter) startAll() error {
	for page, err := range g.app.pages(g.ctx, g.from.bucket, client.ListOptions{Prefix: g.from.folder()}) {
		if err != nil {
			return err
		}
		for _, object := range page.Objects {
			if err := g.take(object); err != nil {
				return err
			}
		}
	}
	return g.release("")
}

// take is given the objects in key order. Where a and a/b both exist the folder
// wins, however the reads are timed, because that saves more files.
func (g *treeGetter) take(object client.Object) error {
	name := strings.TrimPrefix(object.Key, g.from.folder())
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
	if err := g.release(object.Key); err != nil {
		return err
	}
	if !isFolder {
		g.held = append(g.held, object)
	} else if err := g.root.MkdirAll(local, 0o777); err != nil {
		g.failKey(object.Key, err)
	}
	return nil
}

// release settles the held objects that the next key decides; "" is the end.
func (g *treeGetter) release(next string) error {
	for len(g.held) > 0 {
		object := g.held[len(g.held)-1]
		rest, extends := strings.CutPrefix(next, object.Key)
		if extends && rest < "/" {
			return nil // a.txt sorts between a and a/b.
		}
		g.held = g.held[:len(g.held)-1]
		if extends && rest[0] == '/' {
			g.failKey(object.Key, errAlsoFolder)
			continue
		}
		name := location{g.from.bucket, object.Key}.String()
		if err := g.start(name, object.Size, func() (int64, error) { return g.fetch(object.Key) }); err != nil {
			return err
		}
	}
	return nil
}

func (g *treeGetter) failKey(key string, err error) {
	g.fail(location{g.from.bucket, key}.String(), err)
}

func (g *treeGetter) fetch(key string) (int64, error) {
	name, inside := strings.CutPrefix(key, g.from.folder())
	if !inside {
		name = path.Base(key)
	}
	local, err := localName(name)
	if err != nil {
		return 0, err
	}
	handle, err := g.app.client.Open(g.ctx, g.from.bucket, key)
	if err != nil {
		return 0, err
	}
	if err := g.root.MkdirAll(filepath.Dir(local), 0o777); err != nil {
		return 0, err
	}
	return handle.Object().Size, replace(g.root, local, 0o666, func(w io.Writer) error {
		return handle.Read(g.ctx, io.MultiWriter(w, g.bar), 0, -1)
	})
}

package metadir

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/d3store/d3store/internal/base/vfs"
)

// scratchPattern names copies of the database on their way in or out.
const scratchPattern = "backup-*.d3part"

// Dir is a directory that this process has locked. It is safe for concurrent use.
type Dir struct {
	path string
	lock io.Closer

	// saving is held across each write of the stamp or of the group's file.
	saving sync.Mutex
	saved  []byte // the group's file as it was last written

	mu    sync.Mutex
	stamp stamp
	group Group
}

// Claim makes a member's directory if need be, locks it, and checks that it is that member's.
func Claim(path, member string) (*Dir, error) {
	lock, err := vfs.LockDir(vfs.OS, path)
	if err != nil {
		return nil, err
	}
	d := &Dir{path: path, lock: lock}
	if err := d.load(member); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return d, nil
}

func (d *Dir) load(member string) error {
	if err := d.loadGroup(); err != nil {
		return err
	}
	err := d.loadStamp(member)
	leftovers, _ := fs.Glob(os.DirFS(d.path), scratchPattern) // The pattern is well formed.
	for _, name := range leftovers {
		err = errors.Join(err, os.Remove(d.file(name)))
	}
	return err
}

// Close unlocks the directory.
func (d *Dir) Close() error { return d.lock.Close() }

func (d *Dir) file(name string) string { return filepath.Join(d.path, name) }

// Scratch is a temporary file.
type Scratch struct{ *os.File }

// NewScratch makes a temporary file in any folder.
func NewScratch(folder string) (Scratch, error) {
	file, err := os.CreateTemp(folder, scratchPattern)
	return Scratch{file}, err
}

// Discard closes and deletes the file. It leaves any failure to the next start, which clears
// such files.
func (f Scratch) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}

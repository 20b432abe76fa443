package vfstest

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
)

// SizeBytes is the size of every Mem.
const SizeBytes = 100 << 20

// Hook runs before a call, which is named after its method. If it returns an
// error, the call fails with that and changes nothing, with two exceptions that
// real disks make too. A WriteAt stores its first half. A Sync loses the bytes
// that were not synced, so that a second one succeeds without them.
type Hook func(call, name string) error

// Mem is a vfs.FS that knows what has been synced. It is safe for concurrent use.
type Mem struct {
	mu          sync.Mutex
	root        *inode
	locked      map[string]bool
	hook        Hook
	mountPoints []string
}

// inode is a directory if it has entries, and otherwise a file.
type inode struct {
	entries, syncedEntries map[string]*inode
	data, syncedData       []byte
	modified               time.Time // changed only by SetModified, and needs no sync
}

func newDir() *inode { return &inode{entries: map[string]*inode{}} }

// New returns an empty file system.
func New() *Mem { return &Mem{root: newDir(), locked: map[string]bool{}} }

// SetHook replaces the hook, which may be nil.
func (m *Mem) SetHook(hook Hook) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// call runs the hook and then, unless that fails, the body with the lock held. The hook
// runs without the lock, so that it may use the file system itself.
func (m *Mem) call(call, name string, body func() error) error {
	m.mu.Lock()
	hook := m.hook
	m.mu.Unlock()
	var err error
	if hook != nil {
		err = hook(call, name)
	}
	if err == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		err = body()
	}
	if err != nil {
		return &fs.PathError{Op: call, Path: name, Err: err}
	}
	return nil
}

// find returns the inode with a name, or nil.
func (m *Mem) find(name string) *inode {
	n := m.root
	for part := range strings.SplitSeq(filepath.ToSlash(filepath.Clean(name)), "/") {
		if n != nil && part != "" && part != "." {
			n = n.entries[part]
		}
	}
	return n
}

// callOn runs a call on something that must exist.
func (m *Mem) callOn(call, name string, body func(*inode) error) error {
	return m.call(call, name, func() error {
		if n := m.find(name); n != nil {
			return body(n)
		}
		return fs.ErrNotExist
	})
}

// setEntry gives an inode a name, or with nil takes the name away.
func (m *Mem) setEntry(name string, n *inode) error {
	name = filepath.Clean(name)
	parent := m.find(filepath.Dir(name))
	switch {
	case parent == nil || parent.entries == nil:
		return fs.ErrNotExist
	case n == nil:
		delete(parent.entries, filepath.Base(name))
	default:
		parent.entries[filepath.Base(name)] = n
	}
	return nil
}

func (m *Mem) addEntry(name string, n *inode) error {
	if m.find(name) != nil {
		return fs.ErrExist
	}
	return m.setEntry(name, n)
}

// Create implements vfs.FS.
func (m *Mem) Create(name string) (vfs.File, error) {
	f := &file{m, name, &inode{}}
	err := m.call("Create", name, func() error {
		if n := m.find(name); n != nil {
			n.data = nil
			f.inode = n
		}
		return m.setEntry(name, f.inode)
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Open implements vfs.FS.
func (m *Mem) Open(name string) (opened vfs.File, err error) {
	err = m.callOn("Open", name, func(n *inode) error {
		opened = &file{m, name, n}
		return nil
	})
	return opened, err
}

// Size implements vfs.FS.
func (m *Mem) Size(name string) (size int64, err error) {
	err = m.callOn("Size", name, func(n *inode) error {
		size = int64(len(n.data))
		return nil
	})
	return size, err
}

// Stat implements vfs.FS.
func (m *Mem) Stat(name string) (size int64, modified time.Time, err error) {
	err = m.callOn("Stat", name, func(n *inode) error {
		size = int64(len(n.data))
		modified = n.modified
		return nil
	})
	return size, modified, err
}

// SetModified implements vfs.FS.
func (m *Mem) SetModified(name string, modified time.Time) error {
	return m.callOn("SetModified", name, func(n *inode) error {
		n.modified = modified
		return nil
	})
}

// Rename implements vfs.FS.
func (m *Mem) Rename(from, to string) error {
	return m.callOn("Rename", from, func(n *inode) error {
		if err := m.setEntry(to, n); err != nil {
			return err
		}
		return m.setEntry(from, nil)
	})
}

// Link implements vfs.FS.
func (m *Mem) Link(from, to string) error {
	return m.callOn("Link", from, func(n *inode) error { return m.addEntry(to, n) })
}

// Remove implements vfs.FS. It also removes a directory that is not empty.
func (m *Mem) Remove(name string) error {
	return m.callOn("Remove", name, func(*inode) error { return m.setEntry(name, nil) })
}

// Mkdir implements vfs.FS.
func (m *Mem) Mkdir(dir string) error {
	return m.call("Mkdir", dir, func() error { return m.addEntry(dir, newDir()) })
}

// List implements vfs.FS.
func (m *Mem) List(dir string) (names []string, err error) {
	err = m.callOn("List", dir, func(n *inode) error {
		names = slices.Sorted(maps.Keys(n.entries))
		return nil
	})
	return names, err
}

// SyncDir implements vfs.FS.
func (m *Mem) SyncDir(dir string) error {
	return m.callOn("SyncDir", dir, func(n *inode) error {
		n.syncedEntries = maps.Clone(n.entries)
		return nil
	})
}

// Space implements vfs.FS. Each directory counts as a disk of its own.
func (m *Mem) Space(dir string) (totalBytes, freeBytes int64, err error) {
	err = m.callOn("Space", dir, func(n *inode) error {
		freeBytes = SizeBytes - n.usedBytes()
		return nil
	})
	return SizeBytes, freeBytes, err
}

// SetMountPoints replaces the folders that count as file systems of their own.
func (m *Mem) SetMountPoints(dirs ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.mountPoints = dirs
}

// MountPoint returns the first folder given to SetMountPoints that is dir or lies above it.
func (m *Mem) MountPoint(dir string) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, point := range m.mountPoints {
		if strings.HasPrefix(dir+"/", point+"/") {
			return point, nil
		}
	}
	return "", nil
}

func (n *inode) usedBytes() int64 {
	used := int64(len(n.data))
	for _, child := range n.entries {
		used += child.usedBytes()
	}
	return used
}

// Lock implements vfs.FS.
func (m *Mem) Lock(name string) (io.Closer, error) {
	err := m.call("Lock", name, func() error {
		if m.locked[name] {
			return vfs.ErrLocked
		}
		m.locked[name] = true
		return nil
	})
	if err != nil {
		return nil, err
	}
	return lock{m, name}, nil
}

type lock struct {
	m    *Mem
	name string
}

func (l lock) Close() error {
	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	delete(l.m.locked, l.name)
	return nil
}

type file struct {
	m    *Mem
	name string
	*inode
}

func (f *file) ReadAt(buf []byte, offset int64) (n int, err error) {
	err = f.m.call("ReadAt", f.name, func() error {
		n = copy(buf, f.data[min(offset, int64(len(f.data))):])
		return nil
	})
	if err == nil && n < len(buf) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(data []byte, offset int64) (n int, err error) {
	err = f.m.call("WriteAt", f.name, func() error { return nil })
	if err != nil {
		data = data[:len(data)/2]
	}
	f.m.mu.Lock()
	defer f.m.mu.Unlock()
	f.data = resized(f.data, max(int(offset)+len(data), len(f.data)))
	return copy(f.data[offset:], data), err
}

func (f *file) Sync() error {
	err := f.m.call("Sync", f.name, func() error {
		f.syncedData = bytes.Clone(f.data)
		return nil
	})
	if err != nil {
		f.m.mu.Lock()
		defer f.m.mu.Unlock()
		f.data = resized(bytes.Clone(f.syncedData), len(f.data))
	}
	return err
}

// resized cuts data short, or pads it with zeros.
func resized(data []byte, length int) []byte {
	return append(data, make([]byte, max(length-len(data), 0))...)[:length]
}

func (f *file) Size() (size int64, err error) {
	err = f.m.call("Size", f.name, func() error {
		size = int64(len(f.data))
		return nil
	})
	return size, err
}

func (f *file) Close() error { return f.m.call("Close", f.name, func() error { return nil }) }

// ReadAhead does nothing, since the file is in memory.
func (*file) ReadAhead(int64, int64) {}

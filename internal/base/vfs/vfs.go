package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"time"
)

// ErrLocked is matched by the error of Lock on a file that is locked already.
var ErrLocked = errors.New("locked")

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Size() (int64, error)
	// ReadAhead asks for a range to be read into the cache, and promises nothing.
	ReadAhead(offset, length int64)
}

// FS is a file system. A change to a directory survives a power cut only after
// SyncDir, and a change to a file only after its Sync.
type FS interface {
	// Create opens a new file for writing. It truncates a file that exists.
	Create(name string) (File, error)
	Open(name string) (File, error)
	Size(name string) (int64, error)
	// Stat returns a file's size and its modification time.
	Stat(name string) (size int64, modified time.Time, err error)
	// SetModified sets the modification time, which all names of a file share.
	SetModified(name string, modified time.Time) error
	Rename(from, to string) error
	Link(from, to string) error
	Remove(name string) error
	Mkdir(dir string) error
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// Space returns the size and the free space of the file system that holds dir.
	Space(dir string) (totalBytes, freeBytes int64, err error)
	// MountPoint returns where the file system that holds dir is mounted, or "" for the root
	// file system. If dir is absent, it answers for the nearest folder above.
	MountPoint(dir string) (string, error)
	// Lock excludes other processes until the result is closed or ours ends.
	Lock(name string) (io.Closer, error)
}

// MakeDir makes dir and its parents durably.
func MakeDir(f FS, dir string) error {
	dir = filepath.Clean(dir) // With a trailing slash, filepath.Dir would return dir itself.
	parent := filepath.Dir(dir)
	err := f.Mkdir(dir)
	if errors.Is(err, fs.ErrNotExist) && parent != dir {
		err = MakeDir(f, parent)
		if err == nil {
			err = f.Mkdir(dir)
		}
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		// Whoever made it may have died before syncing. A parent that we may
		// not open was not changed by us.
		if err := f.SyncDir(parent); !errors.Is(err, fs.ErrPermission) {
			return err
		}
		return nil
	case err != nil:
		return err
	}
	return f.SyncDir(parent)
}

// lockName is the file that a server keeps locked in its directory for as long as it runs.
const lockName = "d3store.lock"

// LockDir makes a server's directory if need be, and locks it. If another server
// has it, the error matches ErrLocked.
func LockDir(f FS, dir string) (io.Closer, error) {
	if err := MakeDir(f, dir); err != nil {
		return nil, err
	}
	lock, err := f.Lock(filepath.Join(dir, lockName))
	if errors.Is(err, ErrLocked) {
		return nil, fmt.Errorf("directory %s is in use (%w); stop the other server, or give each its own --dir", dir, ErrLocked)
	}
	return lock, err
}

// syncCloser is what Publish needs of a file. Both File and *os.File have it.
type syncCloser interface {
	Sync() error
	io.Closer
}

// Publish syncs and closes a temporary file, and durably gives it its final name.
func Publish(f FS, file syncCloser, temporary, final string) error {
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := f.Rename(temporary, final); err != nil {
		return err
	}
	// A power cut can undo the rename until the directory is synced, so nothing
	// may be acknowledged before this returns.
	return f.SyncDir(filepath.Dir(final))
}

// WriteFile replaces a small file atomically and durably.
func WriteFile(f FS, name string, data []byte) error {
	temporary := name + ".new"
	file, err := f.Create(temporary)
	if err != nil {
		return err
	}
	if _, err := file.WriteAt(data, 0); err != nil {
		return errors.Join(err, file.Close())
	}
	return Publish(f, file, temporary, name)
}

// ReadSmallFile returns up to the first 4 KiB of a file.
func ReadSmallFile(f FS, name string) ([]byte, error) {
	file, err := f.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.NewSectionReader(file, 0, 4<<10))
}

package diskwatch

import (
	"io"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
)

// FS returns a file system whose every call goes through the watcher. Closing and removing are
// never refused, so that a failed write can always tidy up.
func (w *Watcher) FS(inner vfs.FS) vfs.FS { return watchedFS{w, inner} }

// Unwatched returns the file beneath one that FS has opened, for a call whose time depends on
// more than the disk.
func Unwatched(file vfs.File) vfs.File {
	if watched, ok := file.(watchedFile); ok {
		return watched.inner
	}
	return file
}

type watchedFS struct {
	watcher *Watcher
	inner   vfs.FS
}

// get is Call for a call that has a result, and does not sync.
func get[T any](w *Watcher, call func() (T, error)) (result T, err error) {
	err = w.Call(false, func() (err error) {
		result, err = call()
		return err
	})
	return result, err
}

func (f watchedFS) open(name string, open func(string) (vfs.File, error)) (vfs.File, error) {
	file, err := get(f.watcher, func() (vfs.File, error) { return open(name) })
	if err != nil {
		return nil, err
	}
	return watchedFile{f.watcher, file}, nil
}

func (f watchedFS) Create(name string) (vfs.File, error) { return f.open(name, f.inner.Create) }

func (f watchedFS) Open(name string) (vfs.File, error) { return f.open(name, f.inner.Open) }

func (f watchedFS) Size(name string) (int64, error) {
	return get(f.watcher, func() (int64, error) { return f.inner.Size(name) })
}

func (f watchedFS) Stat(name string) (size int64, modified time.Time, err error) {
	err = f.watcher.Call(false, func() (err error) {
		size, modified, err = f.inner.Stat(name)
		return err
	})
	return size, modified, err
}

func (f watchedFS) SetModified(name string, modified time.Time) error {
	return f.watcher.Call(false, func() error { return f.inner.SetModified(name, modified) })
}

func (f watchedFS) Rename(from, to string) error {
	return f.watcher.Call(false, func() error { return f.inner.Rename(from, to) })
}

func (f watchedFS) Link(from, to string) error {
	return f.watcher.Call(false, func() error { return f.inner.Link(from, to) })
}

func (f watchedFS) Remove(name string) error {
	return f.watcher.Observe(false, func() error { return f.inner.Remove(name) })
}

func (f watchedFS) Mkdir(dir string) error {
	return f.watcher.Call(false, func() error { return f.inner.Mkdir(dir) })
}

func (f watchedFS) List(dir string) ([]string, error) {
	return get(f.watcher, func() ([]string, error) { return f.inner.List(dir) })
}

// SyncDir does not count as a sync, since a directory with no change needs no device.
func (f watchedFS) SyncDir(dir string) error {
	return f.watcher.Call(false, func() error { return f.inner.SyncDir(dir) })
}

func (f watchedFS) Space(dir string) (totalBytes, freeBytes int64, err error) {
	err = f.watcher.Call(false, func() (err error) {
		totalBytes, freeBytes, err = f.inner.Space(dir)
		return err
	})
	return totalBytes, freeBytes, err
}

func (f watchedFS) MountPoint(dir string) (string, error) {
	return get(f.watcher, func() (string, error) { return f.inner.MountPoint(dir) })
}

func (f watchedFS) Lock(name string) (io.Closer, error) {
	return get(f.watcher, func() (io.Closer, error) { return f.inner.Lock(name) })
}

type watchedFile struct {
	watcher *Watcher
	inner   vfs.File
}

func (f watchedFile) ReadAt(buf []byte, offset int64) (int, error) {
	return get(f.watcher, func() (int, error) { return f.inner.ReadAt(buf, offset) })
}

func (f watchedFile) WriteAt(data []byte, offset int64) (int, error) {
	return get(f.watcher, func() (int, error) { return f.inner.WriteAt(data, offset) })
}

func (f watchedFile) ReadAhead(offset, length int64) {
	// If it is refused, so is the read.
	_ = f.watcher.Call(false, func() error {
		f.inner.ReadAhead(offset, length)
		return nil
	})
}

func (f watchedFile) Sync() error { return f.watcher.Call(true, f.inner.Sync) }

func (f watchedFile) Size() (int64, error) { return get(f.watcher, f.inner.Size) }

func (f watchedFile) Close() error { return f.watcher.Observe(false, f.inner.Close) }

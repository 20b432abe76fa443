package vfs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gofrs/flock"
)

// OS is the real file system.
var OS FS = osFS{}

type osFS struct{}

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) { return sizeOf(f.Stat()) }

func sizeOf(info os.FileInfo, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func open(name string, flag int) (File, error) {
	file, err := os.OpenFile(name, flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Create(name string) (File, error) { return open(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC) }
func (osFS) Open(name string) (File, error)   { return open(name, os.O_RDONLY) }
func (osFS) Size(name string) (int64, error)  { return sizeOf(os.Stat(name)) }
func (osFS) Rename(from, to string) error     { return os.Rename(from, to) }
func (osFS) Link(from, to string) error       { return os.Link(from, to) }
func (osFS) Remove(name string) error         { return os.Remove(name) }
func (osFS) Mkdir(dir string) error           { return os.Mkdir(dir, 0o700) }
func (osFS) SyncDir(dir string) error         { return syncDir(dir) }

func (osFS) Stat(name string) (size int64, modified time.Time, err error) {
	info, err := os.Stat(name)
	if err != nil {
		return 0, time.Time{}, err
	}
	return info.Size(), info.ModTime(), nil
}

func (osFS) SetModified(name string, modified time.Time) error {
	return os.Chtimes(name, time.Time{}, modified)
}

func (osFS) Space(dir string) (totalBytes, freeBytes int64, err error) { return space(dir) }

func (osFS) MountPoint(dir string) (string, error) { return mountPoint(dir) }

func (osFS) List(dir string) ([]string, error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	names, err := file.Readdirnames(0)
	return names, errors.Join(err, file.Close())
}

func (osFS) Lock(name string) (io.Closer, error) {
	lock := flock.New(name)
	locked, err := lock.TryLock()
	switch {
	case err != nil:
		return nil, err
	case !locked:
		return nil, fmt.Errorf("%s: %w", name, ErrLocked)
	}
	return lock, nil
}

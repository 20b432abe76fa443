//go:build unix

package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func syncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func space(dir string) (totalBytes, freeBytes int64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, 0, &os.PathError{Op: "statfs", Path: dir, Err: err}
	}
	totalBytes, freeBytes = spaceOf(&stat)
	return totalBytes, freeBytes, nil
}

func spaceOf(stat *unix.Statfs_t) (totalBytes, freeBytes int64) {
	unit := countingUnit(stat)
	return int64(stat.Blocks) * unit, int64(stat.Bavail) * unit
}

// mountPoint climbs from dir for as long as the folder above is on the same device.
func mountPoint(dir string) (string, error) {
	dir, err := nearestExisting(dir)
	if err != nil {
		return "", err
	}
	var own, above unix.Stat_t
	if err := unix.Stat(dir, &own); err != nil {
		return "", &os.PathError{Op: "stat", Path: dir, Err: err}
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if err := unix.Stat(filepath.Dir(dir), &above); err != nil {
			return "", &os.PathError{Op: "stat", Path: filepath.Dir(dir), Err: err}
		}
		if above.Dev != own.Dev {
			return dir, nil
		}
	}
	return "", nil
}

// nearestExisting returns the absolute path, with no symbolic link in it, of dir or of the
// nearest folder above it that exists.
func nearestExisting(dir string) (string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	for {
		resolved, err := filepath.EvalSymlinks(dir)
		if !errors.Is(err, fs.ErrNotExist) || dir == "/" {
			return resolved, err
		}
		dir = filepath.Dir(dir)
	}
}

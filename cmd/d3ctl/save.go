package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// isStdout reports whether a FILE argument means standard output. Replacing the
// file behind /dev/stdout would lose what the shell had put there.
func (a *app) isStdout(path string) bool {
	stdout, ok := a.stdout.w.(*os.File)
	if path == "-" || !ok {
		return path == "-"
	}
	named, err := os.Stat(path)
	if err != nil || path == os.DevNull {
		return false
	}
	ours, err := stdout.Stat()
	return err == nil && os.SameFile(named, ours)
}

// save writes the file that a user named. It appears whole or not at all, unless
// it is a device or a pipe, which can only be written to.
func save(ctx context.Context, path string, mode fs.FileMode, write func(io.Writer) error) error {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; name a file", path)
	}
	if err == nil && !info.Mode().IsRegular() {
		return abandonable(ctx, func() error {
			device, err := os.OpenFile(path, os.O_WRONLY, 0)
			if err != nil {
				return err
			}
			return errors.Join(write(device), device.Close())
		})
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer root.Close()
	if err := replace(root, filepath.Base(path), mode, write); err != nil {
		return err
	}
	syncFolder(root)
	return nil
}

// replace writes a file under a temporary name, syncs it and renames it. A file
// that it replaces passes on its permissions.
func replace(root *os.Root, name string, mode fs.FileMode, write func(io.Writer) error) error {
	if old, err := root.Lstat(name); err == nil && old.IsDir() {
		return fmt.Errorf("%s is a folder; move it out of the way", filepath.Join(root.Name(), name))
	} else if err == nil && old.Mode().IsRegular() {
		mode = old.Mode().Perm()
	}
	temp, err := writeTemp(root, filepath.Dir(name), mode, write)
	if err != nil {
		return err
	}
	if err := root.Rename(temp, name); err != nil {
		return errors.Join(err, root.Remove(temp))
	}
	return nil
}

// writeTemp returns the name of a new, synced file in dir, or leaves nothing.
func writeTemp(root *os.Root, dir string, mode fs.FileMode, write func(io.Writer) error) (string, error) {
	temp := filepath.Join(dir, ".d3ctl-"+rand.Text()[:12]+".tmp")
	file, err := root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		if cause := errors.Unwrap(err); cause != nil {
			err = cause // The user never chose the temporary name.
		}
		return "", fmt.Errorf("cannot write in %s: %w", filepath.Join(root.Name(), dir), err)
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return "", errors.Join(err, root.Remove(temp))
	}
	return temp, nil
}

// syncFolder makes a new name outlast a power cut, on the systems that can.
func syncFolder(root *os.Root) {
	if folder, err := root.Open("."); err == nil {
		defer folder.Close()
		_ = folder.Sync()
	}
}

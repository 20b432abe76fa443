package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/d3store/d3store/internal/app/cli"
)

// Save writes the file that a user named. It appears whole or not at all, unless
// it is a device or a pipe, which can only be written to.
func Save(ctx context.Context, path string, mode fs.FileMode, write func(io.Writer) error) error {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder; name a file", path)
	}
	if err == nil && !info.Mode().IsRegular() {
		return cli.RunInterruptibly(ctx, func() error {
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
	old, err := root.Lstat(name)
	if err == nil && old.IsDir() {
		return fmt.Errorf("%s is a folder; move it out of the way", filepath.Join(root.Name(), name))
	}
	if err == nil && old.Mode().IsRegular() {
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
	err = write(file)
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err != nil {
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

// FileFor names the file for a key, when the target may be a folder.
func FileFor(key, target string) (string, error) {
	info, err := os.Stat(target)
	isFolder := err == nil && info.IsDir()
	if !isFolder && !os.IsPathSeparator(target[len(target)-1]) {
		return target, nil
	}
	_, last := path.Split(key)
	name, err := localName(last)
	if err != nil {
		return "", fmt.Errorf("the key %q does not end in a file name; give one as FILE", key)
	}
	return filepath.Join(target, name), nil
}

// CreateOnce makes a private file unless there is one. Of several programs that
// try at once, one wins and all then see the whole of its text.
func CreateOnce(path, text string) (created bool, err error) {
	if info, err := os.Stat(path); err == nil {
		if info.IsDir() {
			return false, fmt.Errorf("%s is a folder; name a file", path)
		}
		return false, nil
	}
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return false, fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer root.Close()
	temp, err := writeTemp(root, ".", 0o600, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	})
	if err != nil {
		return false, err
	}
	defer syncFolder(root)
	// Unlike a rename, a link never replaces a file.
	err = root.Link(temp, filepath.Base(path))
	if errors.Is(err, fs.ErrExist) {
		return false, root.Remove(temp)
	}
	created = err == nil
	return created, errors.Join(err, root.Remove(temp))
}

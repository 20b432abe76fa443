package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// ErrNotAFile is what Walk passes to visit for an entry that cannot be stored.
var ErrNotAFile = errors.New("it is neither a regular file nor a link to one")

// Walk visits everything under dir but folders, with its path and its name
// relative to dir, in slashes. Links to files are followed. Links to folders are
// not, since they can form a loop.
func Walk(dir string, visit func(path, name string, info fs.FileInfo, err error) error) error {
	// Only with the separator does WalkDir enter a dir that is itself a link.
	return filepath.WalkDir(dir+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return visit(path, "", nil, err)
		}
		if entry.IsDir() {
			return nil
		}
		name, err := filepath.Rel(dir, path)
		if err != nil {
			return err
		}
		info, err := os.Stat(path)
		dangling := errors.Is(err, fs.ErrNotExist) && entry.Type() == fs.ModeSymlink
		if dangling || err == nil && !info.Mode().IsRegular() {
			err = ErrNotAFile
		}
		return visit(path, filepath.ToSlash(name), info, err)
	})
}

// TreeBytes adds up the sizes of the files under dir. It leaves out any that it cannot
// see.
func TreeBytes(ctx context.Context, dir string) (total int64) {
	_ = Walk(dir, func(_, _ string, info fs.FileInfo, err error) error {
		if err == nil {
			total += info.Size()
		}
		return ctx.Err()
	})
	return total
}

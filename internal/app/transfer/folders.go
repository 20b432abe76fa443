package transfer

import (
	"os"
	"path/filepath"
)

// FolderOf returns the folder in which Save would put a file. A device or a pipe has
// none.
func FolderOf(path string) (folder string, isFile bool) {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return "", false
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return filepath.Dir(path), true
}

// IsWithin reports whether folder is dir or lies under it, by any name.
func IsWithin(folder, dir string) bool {
	outer, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		folder = resolved
	}
	for {
		if info, err := os.Stat(folder); err == nil && os.SameFile(info, outer) {
			return true
		}
		parent := filepath.Dir(folder)
		if parent == folder {
			return false
		}
		folder = parent
	}
}

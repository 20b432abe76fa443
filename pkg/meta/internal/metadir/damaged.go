package metadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const (
	damagedFolder = "damaged"
	reasonFile    = "reason.txt"
)

// SetAside moves files into the folder of damaged ones, where they take the place
// of any with the same names, and notes why. One that is absent is no error.
func (d *Dir) SetAside(found *damage.Error, paths ...string) error {
	folder := d.file(damagedFolder)
	if err := vfs.MakeDir(vfs.OS, folder); err != nil {
		return err
	}
	if err := vfs.WriteFile(vfs.OS, filepath.Join(folder, reasonFile), []byte(found.Error()+"\n")); err != nil {
		return err
	}
	for _, path := range paths {
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		kept := filepath.Join(folder, filepath.Base(path))
		if err := os.RemoveAll(kept); err != nil {
			return err
		}
		if err := os.Rename(path, kept); err != nil {
			return err
		}
		if err := vfs.OS.SyncDir(filepath.Dir(path)); err != nil {
			return err
		}
	}
	return vfs.OS.SyncDir(folder)
}

// Mended says what was last set aside and what to do about it. It is empty once the
// operator has deleted the folder.
func (d *Dir) Mended() string {
	folder := d.file(damagedFolder)
	reason, err := vfs.ReadSmallFile(vfs.OS, filepath.Join(folder, reasonFile))
	if err != nil {
		return ""
	}
	return fmt.Sprintf("%s. Check its disk, then delete %s", strings.ToValidUTF8(strings.TrimSpace(string(reason)), "?"), folder)
}

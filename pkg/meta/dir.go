package meta

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/d3store/d3store/internal/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	stampFile = "metaserver.json"
	// scratchPattern names copies of the database on their way to or from a backup.
	scratchPattern = "backup-*.d3part"
)

// stamp says whose directory this is.
type stamp struct {
	Format int    `json:"format"`
	Member string `json:"member"`
	Dir    uint64 `json:"dir,string"`
}

// claimDir locks a member's directory, and returns the lock and the directory's id.
func claimDir(dir, member string) (io.Closer, uint64, error) {
	lock, err := vfs.Claim(vfs.OS, dir)
	if err != nil {
		return nil, 0, err
	}
	id, err := checkStamp(dir, member)
	leftovers, _ := fs.Glob(os.DirFS(dir), scratchPattern) // The pattern is well formed.
	for _, name := range leftovers {
		err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
	}
	return lock, id, err
}

func checkStamp(dir, member string) (uint64, error) {
	path := filepath.Join(dir, stampFile)
	s := stamp{Format: state.Format, Member: member, Dir: rand.Uint64() | 1}
	text, err := vfs.ReadFile(vfs.OS, path)
	if errors.Is(err, fs.ErrNotExist) {
		if text, err = json.Marshal(s); err != nil {
			return 0, err
		}
		return s.Dir, vfs.WriteFile(vfs.OS, path, append(text, '\n'))
	}
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	switch {
	case err != nil:
		return 0, fmt.Errorf("read %s: %w", path, err)
	case s.Format != state.Format:
		return 0, fmt.Errorf("directory %s has format %d, and this metaserver knows format %d; upgrade it", dir, s.Format, state.Format)
	case s.Member != member:
		return 0, fmt.Errorf("directory %s belongs to metaserver %q, not %q; fix --id or --dir", dir, s.Member, member)
	}
	return s.Dir, nil
}

// scratch is a temporary file in the member's directory.
type scratch struct{ *os.File }

func (s *Server) newScratch() (scratch, error) {
	file, err := os.CreateTemp(s.config.Dir, scratchPattern)
	return scratch{file}, err
}

// discard leaves any failure to the next start, which clears such files.
func (f scratch) discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}

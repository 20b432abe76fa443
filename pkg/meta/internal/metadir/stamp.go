package metadir

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const stampFile = "metaserver.json"

// stamp says whose directory this is. Later formats must keep its CRC as it is.
type stamp struct {
	Format uint32 `json:"format"`
	Member string `json:"member"`
	Dir    uint64 `json:"dir,string"`
	CRC    string `json:"crc,omitempty"` // from format 2 on
}

func crcOf(text []byte) string {
	return fmt.Sprintf("%08x", crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)))
}

func (s stamp) rightCRC() string {
	if s.Format < level.Checked {
		return ""
	}
	return crcOf(fmt.Appendf(nil, "%d %s %d", s.Format, s.Member, s.Dir))
}

func (d *Dir) loadStamp(member string) error {
	path := d.file(stampFile)
	text, err := vfs.ReadSmallFile(vfs.OS, path)
	if errors.Is(err, fs.ErrNotExist) {
		return d.saveStamp(d.newStamp(member))
	}
	if err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	var s stamp
	switch err := json.Unmarshal(text, &s); {
	case err != nil, s.Format < level.First, s.Member == "", s.Dir == 0, s.CRC != s.rightCRC():
		return fmt.Errorf("%s is damaged; delete it and start the metaserver again, which writes it anew", path)
	case s.Format > level.Newest:
		return state.NewerFormat("directory "+d.path, s.Format)
	case s.Member != member:
		return fmt.Errorf("directory %s belongs to metaserver %q, not %q; fix --id or --dir", d.path, s.Member, member)
	}
	d.stamp = s
	return nil
}

// newStamp returns the stamp for a directory that has none. It starts at level 1, since the
// member may be about to join a cluster of that level. If only the stamp was lost, the group's
// file still has the directory's id.
func (d *Dir) newStamp(member string) stamp {
	s := stamp{Format: level.First, Member: member, Dir: cmp.Or(d.group.Dir, rand.Uint64()|1)}
	if d.group.Dir != 0 {
		s.Format = level.Checked
	}
	return s
}

func (d *Dir) saveStamp(s stamp) error {
	s.CRC = s.rightCRC()
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	if err := vfs.WriteFile(vfs.OS, d.file(stampFile), append(text, '\n')); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stamp = s
	return nil
}

func (d *Dir) currentStamp() stamp {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stamp
}

// ID is random for each directory, and tells a wiped member from a restarted one.
func (d *Dir) ID() uint64 { return d.currentStamp().Dir }

// Level returns the directory's format, which is the highest level that it has been at.
func (d *Dir) Level() uint32 { return d.currentStamp().Format }

// RaiseLevel stamps the directory, after which older releases refuse it, and begins to
// keep the group's file.
func (d *Dir) RaiseLevel(to uint32, origin string) error {
	d.saving.Lock()
	s := d.currentStamp()
	var err error
	if s.Format < to {
		s.Format = to
		err = d.saveStamp(s)
	}
	d.saving.Unlock()
	if err != nil {
		return err
	}
	d.ChangeGroup(func(g *Group) { g.Origin = cmp.Or(g.Origin, origin) })
	return d.SaveGroup()
}

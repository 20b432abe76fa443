package metadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const groupFile = "group.json"

// Group is what a member remembers of its Raft group outside its database and its
// log, so that it can find the group, and no other, when those are damaged.
type Group struct {
	Origin string `json:"origin"`
	// Dir repeats the stamp's id.
	Dir uint64 `json:"dir,string"`
	// Rejoining is set from when the member gives up its log until it has caught up again.
	Rejoining bool `json:"rejoining,omitempty"`
	// Addresses has every member, by id.
	Addresses map[string]string `json:"addresses,omitempty"`
	// Progress has what the other members have announced, by id.
	Progress map[string]Progress `json:"progress,omitempty"`
}

// Progress is how far the log in another member's directory is known to have come.
type Progress struct {
	Dir       uint64 `json:"dir,string"`
	Committed uint64 `json:"committed,string"`
}

// checkedGroup is the file: a Group, and the CRC of its text.
type checkedGroup struct {
	CRC   string          `json:"crc"`
	Group json.RawMessage `json:"group"`
}

// loadGroup reads the group's file. It sets a damaged one aside, since the database and the log
// can fill it again.
func (d *Dir) loadGroup() error {
	path := d.file(groupFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var file checkedGroup
	if err != nil || json.Unmarshal(text, &file) != nil || file.CRC != crcOf(file.Group) || json.Unmarshal(file.Group, &d.group) != nil {
		d.group = Group{}
		return d.SetAside(damage.In(path, "it fails its checksum"), path)
	}
	d.saved = file.Group
	return nil
}

// Group returns a copy of what is remembered.
func (d *Dir) Group() Group {
	d.mu.Lock()
	defer d.mu.Unlock()
	g := d.group
	g.Addresses = maps.Clone(g.Addresses)
	g.Progress = maps.Clone(g.Progress)
	return g
}

// Origin is Group().Origin, without the copying.
func (d *Dir) Origin() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.group.Origin
}

// ChangeGroup changes what is remembered, in memory. SaveGroup makes that durable.
func (d *Dir) ChangeGroup(change func(*Group)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change(&d.group)
}

// SaveGroup writes the file if it has changed. At level 1 there is no such file.
func (d *Dir) SaveGroup() error {
	d.saving.Lock()
	defer d.saving.Unlock()
	if d.Level() < level.Checked {
		return nil
	}
	g := d.Group()
	g.Dir = d.ID()
	encoded, err := json.Marshal(g)
	if err != nil || bytes.Equal(encoded, d.saved) {
		return err
	}
	text, err := json.Marshal(checkedGroup{CRC: crcOf(encoded), Group: encoded})
	if err != nil {
		return err
	}
	if err := vfs.WriteFile(vfs.OS, d.file(groupFile), append(text, '\n')); err != nil {
		return err
	}
	d.saved = encoded
	return nil
}

package vfstest

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
)

// sectorBytes is the most that a disk writes whole or not at all.
const sectorBytes = 512

// AfterPowerCut returns what a power cut now would leave. Bytes that were not
// synced are gone. So are names, unless keepNames is set: a real disk may write
// a directory before the files in it.
func (m *Mem) AfterPowerCut(keepNames bool) *Mem {
	return m.after(cut{keepsName: func() bool { return keepNames }, keepsBytes: func() bool { return false }})
}

// AfterTornCut is AfterPowerCut for a disk that had written some of what was not
// synced, in any order. The seed decides for each name, length and sector.
func (m *Mem) AfterTornCut(seed uint64) *Mem {
	random := rand.New(rand.NewPCG(seed, 0))
	atRandom := func() bool { return random.IntN(2) == 0 }
	return m.after(cut{keepsName: atRandom, keepsBytes: atRandom})
}

// PowerCuts returns one outcome of each kind.
func (m *Mem) PowerCuts(seed uint64) []*Mem {
	return []*Mem{m.AfterPowerCut(false), m.AfterPowerCut(true), m.AfterTornCut(seed)}
}

// cut describes one power cut. Its functions decide, for each change that has not been
// synced, whether it survives.
type cut struct {
	keepsName, keepsBytes func() bool
	copies                map[*inode]*inode // what each inode has become, so that hard links stay one file
}

// after returns a new file system with what a cut would leave of this one.
func (m *Mem) after(c cut) *Mem {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.copies = map[*inode]*inode{}
	return &Mem{root: c.inodeAfter(m.root), locked: map[string]bool{}}
}

// inodeAfter returns what the cut leaves of a file or a directory tree.
func (c cut) inodeAfter(n *inode) *inode {
	if known := c.copies[n]; known != nil {
		return known
	}
	if n.entries != nil {
		entries := c.entriesAfter(n)
		c.copies[n] = &inode{entries: entries, syncedEntries: maps.Clone(entries)}
	} else {
		data := c.bytesAfter(n)
		c.copies[n] = &inode{data: bytes.Clone(data), syncedData: data, modified: n.modified}
	}
	return c.copies[n]
}

func (c cut) entriesAfter(dir *inode) map[string]*inode {
	names := slices.AppendSeq(slices.Collect(maps.Keys(dir.entries)), maps.Keys(dir.syncedEntries))
	slices.Sort(names)
	entries := map[string]*inode{}
	for _, name := range slices.Compact(names) {
		child := dir.syncedEntries[name]
		if child != dir.entries[name] && c.keepsName() {
			child = dir.entries[name]
		}
		if child != nil {
			entries[name] = c.inodeAfter(child)
		}
	}
	return entries
}

func (c cut) bytesAfter(file *inode) []byte {
	if bytes.Equal(file.data, file.syncedData) {
		return file.syncedData
	}
	data := bytes.Clone(file.syncedData)
	if c.keepsBytes() {
		data = resized(data, len(file.data))
	}
	for at := 0; at < min(len(data), len(file.data)); at += sectorBytes {
		if c.keepsBytes() {
			copy(data[at:], file.data[at:min(at+sectorBytes, len(file.data))])
		}
	}
	return data
}

package raftgroup

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const (
	keptSnapshots = 2
	// Raft names these, and keeps a CRC of the state only.
	snapshotMetaFile  = "meta.json"
	snapshotStateFile = "state.bin"
	unfinishedSuffix  = ".tmp"
	// snapshotCRCFile covers what the meta file says of the group, from level 2 on.
	snapshotCRCFile = "meta.crc"
)

// snapshotStore is Raft's store of snapshots, with damage found and named.
type snapshotStore struct {
	*raft.FileSnapshotStore
	folder   string
	writeCRC func() bool
	// unreadable is told of a snapshot whose state fails its CRC.
	unreadable func(*damage.Error)
}

func newSnapshotStore(dir string, logger hclog.Logger) (*snapshotStore, error) {
	files, err := raft.NewFileSnapshotStoreWithLogger(dir, keptSnapshots, logger)
	return &snapshotStore{
		FileSnapshotStore: files, folder: filepath.Join(dir, SnapshotsFolder),
		writeCRC: func() bool { return false }, unreadable: func(*damage.Error) {},
	}, err
}

// openSnapshots clears what a crash left, which Raft never does, and checks the meta
// files. Raft would pass over one that it cannot read, and believe one that it can.
func openSnapshots(config Config) (*snapshotStore, error) {
	s, err := newSnapshotStore(config.Path, newLogger(config.Log))
	if err != nil {
		return nil, err
	}
	s.writeCRC = func() bool { return config.Dir.Level() >= level.Checked }
	unfinished, _ := fs.Glob(os.DirFS(s.folder), "*"+unfinishedSuffix) // The pattern is well formed.
	for _, name := range unfinished {
		if err := os.RemoveAll(filepath.Join(s.folder, name)); err != nil {
			return nil, err
		}
	}
	ids, err := s.idsNewestFirst()
	if err != nil {
		return nil, err
	}
	for i, id := range ids {
		found := s.checkMeta(id)
		if found == nil {
			continue
		}
		if i == 0 {
			return nil, found
		}
		// Nothing needs an older snapshot.
		config.Log.Warn("an old snapshot is deleted, and nothing is lost", "error", found)
		if err := os.RemoveAll(filepath.Join(s.folder, id)); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// parseSnapshotID returns the term, the index and the time that Raft names a snapshot by.
func parseSnapshotID(id string) (numbers [3]uint64, ok bool) {
	_, err := fmt.Sscanf(id, "%d-%d-%d", &numbers[0], &numbers[1], &numbers[2])
	return numbers, err == nil && !strings.HasSuffix(id, unfinishedSuffix)
}

func (s *snapshotStore) idsNewestFirst() ([]string, error) {
	names, err := vfs.OS.List(s.folder)
	names = slices.DeleteFunc(names, func(name string) bool {
		_, ok := parseSnapshotID(name)
		return !ok
	})
	slices.SortFunc(names, func(a, b string) int {
		x, _ := parseSnapshotID(a)
		y, _ := parseSnapshotID(b)
		return slices.Compare(y[:], x[:])
	})
	return names, err
}

func (s *snapshotStore) checkMeta(id string) *damage.Error {
	path := filepath.Join(s.folder, id, snapshotMetaFile)
	var meta raft.SnapshotMeta
	text, err := os.ReadFile(path)
	if err := cmp.Or(err, json.Unmarshal(text, &meta)); err != nil {
		return damage.In(path, "it cannot be read: %v", err)
	}
	named, _ := parseSnapshotID(id)
	if meta.ID != id || meta.Term != named[0] || meta.Index != named[1] || meta.Version != raft.SnapshotVersionMax {
		return damage.In(path, "it does not fit the name of its folder")
	}
	stored, err := os.ReadFile(filepath.Join(s.folder, id, snapshotCRCFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil // It was taken at level 1.
	}
	if !bytes.Equal(stored, configurationCRC(meta.Configuration, meta.ConfigurationIndex)) {
		return damage.In(path, "it does not match %s", snapshotCRCFile)
	}
	return nil
}

func configurationCRC(configuration raft.Configuration, index uint64) []byte {
	text := fmt.Appendln(nil, index)
	for _, server := range configuration.Servers {
		text = fmt.Appendln(text, int(server.Suffrage), server.ID, server.Address)
	}
	return fmt.Appendf(nil, "%08x\n", crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)))
}

// Create begins a snapshot. It puts the CRC in the unfinished snapshot's folder, which Raft
// renames as a whole.
func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64,
	configuration raft.Configuration, configurationIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.FileSnapshotStore.Create(version, index, term, configuration, configurationIndex, transport)
	if err != nil || !s.writeCRC() {
		return sink, err
	}
	path := filepath.Join(s.folder, sink.ID()+unfinishedSuffix, snapshotCRCFile)
	if err := vfs.WriteFile(vfs.OS, path, configurationCRC(configuration, configurationIndex)); err != nil {
		return nil, errors.Join(err, sink.Cancel())
	}
	return sink, nil
}

// Open reads a whole snapshot to check its CRC, and then returns it from the start.
func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, reader, err := s.FileSnapshotStore.Open(id)
	if err == nil {
		return meta, reader, nil
	}
	// A newer snapshot may have just taken its place.
	if latest, _ := s.latest(); latest != nil && latest.ID != id {
		return nil, nil, err
	}
	found := damage.In(s.statePath(id), "%v", err)
	s.unreadable(found)
	return nil, nil, found
}

func (s *snapshotStore) statePath(id string) string {
	return filepath.Join(s.folder, id, snapshotStateFile)
}

// latest returns the newest snapshot, or nil if there is none.
func (s *snapshotStore) latest() (*raft.SnapshotMeta, error) {
	snapshots, err := s.List()
	if len(snapshots) == 0 {
		return nil, err
	}
	return snapshots[0], nil
}

func (s *snapshotStore) latestIndex() (uint64, error) {
	latest, err := s.latest()
	if latest == nil {
		return 0, err
	}
	return latest.Index, nil
}

// checkLatest returns the damage in the latest snapshot, or nil.
func (s *snapshotStore) checkLatest() *damage.Error {
	ids, _ := s.idsNewestFirst() // If they cannot be listed, there is nothing to check.
	if len(ids) == 0 {
		return nil
	}
	if found := s.checkMeta(ids[0]); found != nil {
		s.unreadable(found)
		return found
	}
	_, reader, err := s.Open(ids[0])
	if err == nil {
		_ = reader.Close() // Nothing was written.
	}
	return damage.Of(err)
}

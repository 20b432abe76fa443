package store

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

const (
	seenFile        = "seen-ids"
	seenMagic       = "D3ID"
	seenHeaderBytes = 30
	seenCRCBytes    = 4
)

// SeenIDs is a list of ids that outlives a restart and the loss of a disk.
type SeenIDs struct {
	// Generation rises with each save, and so tells which disk has the latest list.
	Generation uint64
	IDs        []uint64
}

// encode returns the file: the magic, the format, the cluster, the generation, the ids and
// a CRC.
func (l SeenIDs) encode(cluster [16]byte) []byte {
	b := binary.BigEndian.AppendUint16([]byte(seenMagic), formatVersion)
	b = append(b, cluster[:]...)
	b = binary.BigEndian.AppendUint64(b, l.Generation)
	for _, id := range l.IDs {
		b = binary.BigEndian.AppendUint64(b, id)
	}
	return binary.BigEndian.AppendUint32(b, blockformat.CRC(0, b))
}

// decodeSeenIDs reads what encode wrote. It returns an empty list for a file that is
// damaged, of a newer format or of another cluster.
func decodeSeenIDs(b []byte, cluster string) SeenIDs {
	end := len(b) - seenCRCBytes
	if end < seenHeaderBytes || (end-seenHeaderBytes)%8 != 0 {
		return SeenIDs{}
	}
	if binary.BigEndian.Uint32(b[end:]) != blockformat.CRC(0, b[:end]) {
		return SeenIDs{}
	}
	version := binary.BigEndian.Uint16(b[4:])
	if string(b[:4]) != seenMagic || version == 0 || version > formatVersion || hex.EncodeToString(b[6:22]) != cluster {
		return SeenIDs{}
	}
	list := SeenIDs{Generation: binary.BigEndian.Uint64(b[22:])}
	for at := seenHeaderBytes; at < end; at += 8 {
		list.IDs = append(list.IDs, binary.BigEndian.Uint64(b[at:]))
	}
	return list
}

// SeenIDs returns the latest list that any disk has. It may be called before Claim.
func (s *Store) SeenIDs() SeenIDs {
	var latest SeenIDs
	for _, d := range s.workingDisks() {
		b, err := diskwatch.RunUnlessHung(d.watcher, func() ([]byte, error) { return vfs.ReadSmallFile(d.fs, d.join(seenFile)) })
		if err != nil {
			continue
		}
		if list := decodeSeenIDs(b, d.stamp.Cluster); list.Generation > latest.Generation {
			latest = list
		}
	}
	return latest
}

// SaveSeenIDs writes the list to every writable disk, and fails if there is none. Calls must
// not overlap.
func (s *Store) SaveSeenIDs(list SeenIDs) error {
	disks := s.writableDisks()
	encoded := list.encode(s.cluster)
	err := onEach(disks, func(d *disk) error { return vfs.WriteFile(d.fs, d.join(seenFile), encoded) })
	if len(disks) == 0 {
		err = ErrNoWritableDisk
	}
	if err != nil {
		return fmt.Errorf("save the ids that the node has seen: %w", err)
	}
	return nil
}

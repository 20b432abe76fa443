package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/d3store/d3store/internal/base/blockformat"
)

// docs/formats.md describes the files.
const (
	formatVersion = 1
	magic         = "D3BK"
	headerBytes   = 48
	chunkBytes    = blockformat.ChunkBytes
	shardCount    = 256
)

// ErrBad is matched by every error that means a copy's bytes cannot be trusted.
var ErrBad = errors.New("bad block")

// Name names one copy of a block.
type Name struct {
	Stripe uint64
	Index  uint32
	Epoch  uint64
}

// String returns the name of the copy's file.
func (n Name) String() string { return n.blockPrefix() + strconv.FormatUint(n.Epoch, 16) }

// blockPrefix returns the start of the file name, which every copy of one block shares.
func (n Name) blockPrefix() string { return fmt.Sprintf("%016x-%02d-", n.Stripe, n.Index) }

// parseName reads a file name. It reports false for one that String would not have
// written.
func parseName(file string) (Name, bool) {
	parts := strings.Split(file, "-")
	if len(parts) != 3 {
		return Name{}, false
	}
	// Text that fails to parse does not survive the round trip below.
	stripe, _ := strconv.ParseUint(parts[0], 16, 64)
	index, _ := strconv.ParseUint(parts[1], 10, 16)
	epoch, _ := strconv.ParseUint(parts[2], 16, 64)
	name := Name{stripe, uint32(index), epoch}
	return name, name.String() == file
}

// shardOf returns a stripe's shard. It hashes the id, so that ids of any stride spread
// evenly.
func shardOf(stripe uint64) int { return int(stripe * 0x9e3779b97f4a7c15 >> 56) }

// Content says what a block holds.
type Content struct {
	Length int64
	CRC    uint32
}

// header begins each block file. The block's bytes follow, and then a checksum for each
// chunk.
type header struct {
	cluster [16]byte
	stripe  uint64
	index   uint32
	Content
}

func (h header) encode() []byte {
	b := append(make([]byte, 0, headerBytes), magic...)
	b = binary.BigEndian.AppendUint16(b, formatVersion)
	b = binary.BigEndian.AppendUint16(b, uint16(h.index))
	b = append(b, h.cluster[:]...)
	b = binary.BigEndian.AppendUint64(b, h.stripe)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Length))
	b = binary.BigEndian.AppendUint32(b, h.CRC)
	return binary.BigEndian.AppendUint32(b, blockformat.CRC(0, b))
}

func decodeHeader(b []byte) (header, error) {
	// The checksum comes first, so that a flipped bit is not taken for a newer
	// format. Later formats must keep it where it is.
	if len(b) != headerBytes || string(b[:4]) != magic || binary.BigEndian.Uint32(b[44:]) != blockformat.CRC(0, b[:44]) {
		return header{}, fmt.Errorf("%w: its header is damaged", ErrBad)
	}
	version := binary.BigEndian.Uint16(b[4:])
	switch {
	case version == 0:
		return header{}, fmt.Errorf("%w: its header has no format", ErrBad)
	case version > formatVersion:
		return header{}, newerFormatError("block", int(version))
	}
	h := header{
		cluster: [16]byte(b[8:24]),
		stripe:  binary.BigEndian.Uint64(b[24:]),
		index:   uint32(binary.BigEndian.Uint16(b[6:])),
		Content: Content{int64(binary.BigEndian.Uint64(b[32:])), binary.BigEndian.Uint32(b[40:])},
	}
	if h.Length < 0 || h.Length > blockformat.MaxBlockBytes {
		return header{}, fmt.Errorf("%w: its header claims %d bytes", ErrBad, h.Length)
	}
	return h, nil
}

func newerFormatError(what string, version int) error {
	return fmt.Errorf("the %s has format %d, and this datanode knows format %d; upgrade it", what, version, formatVersion)
}

// fileBytes returns the size of the file that holds a block of the given length.
func fileBytes(length int64) int64 { return headerBytes + length + blockformat.TableBytes(length) }

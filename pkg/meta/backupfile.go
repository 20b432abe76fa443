package meta

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// A backup is this magic, the level of its database, the database, and a SHA-256 of all that.
const (
	backupMagic       = "D3BACKUP"
	backupHeaderBytes = len(backupMagic) + 4
	pieceBytes        = 256 << 10
)

func writeBackup(w io.Writer, databaseLevel uint32, database io.WriterTo) error {
	sum := sha256.New()
	both := io.MultiWriter(w, sum)
	if _, err := both.Write(binary.BigEndian.AppendUint32([]byte(backupMagic), databaseLevel)); err != nil {
		return err
	}
	if _, err := database.WriteTo(both); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// checkedBackup is a backup that matches its SHA-256.
type checkedBackup struct {
	level    uint32
	database *io.SectionReader
	sum      []byte
}

// readBackup checks a whole backup.
func readBackup(file *os.File) (checkedBackup, error) {
	info, err := file.Stat()
	if err != nil {
		return checkedBackup{}, err
	}
	header := make([]byte, backupHeaderBytes)
	summed := info.Size() - sha256.Size
	if _, err := file.ReadAt(header, 0); err != nil || summed < int64(len(header)) || !bytes.HasPrefix(header, []byte(backupMagic)) {
		return checkedBackup{}, errors.New("it is not a backup; `d3ctl meta backup` makes one")
	}
	format := binary.BigEndian.Uint32(header[len(backupMagic):])
	if format > level.Newest {
		return checkedBackup{}, state.NewerFormat("it", format)
	}
	sum := sha256.New()
	stored := make([]byte, sha256.Size)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, summed)); err != nil {
		return checkedBackup{}, err
	}
	if _, err := file.ReadAt(stored, summed); err != nil || !bytes.Equal(stored, sum.Sum(nil)) {
		return checkedBackup{}, errors.New("it is damaged or cut short; use another backup")
	}
	return checkedBackup{format, io.NewSectionReader(file, int64(len(header)), summed-int64(len(header))), stored}, nil
}

// pieceWriter sends what is written to it as the messages of a stream.
type pieceWriter func(piece []byte) error

func (send pieceWriter) Write(data []byte) (int, error) {
	for piece := range slices.Chunk(data, pieceBytes) {
		// gRPC may still hold a message after it has been sent.
		if err := send(bytes.Clone(piece)); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

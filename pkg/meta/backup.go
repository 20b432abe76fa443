package meta

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// A backup is this magic, a format number, the database, and a SHA-256 of all that.
const (
	backupMagic       = "D3BACKUP"
	backupHeaderBytes = len(backupMagic) + 4
	backupPieceBytes  = 256 << 10
	// provisionalHold must cover copying the database.
	provisionalHold = time.Hour
	maxHold         = 10 * 365 * 24 * time.Hour
)

func (s adminService) Backup(request *api.BackupRequest, stream grpc.ServerStreamingServer[api.BackupResponse]) error {
	t, err := s.leading()
	if err != nil {
		return err
	}
	if request.HoldNanos < 0 || request.HoldNanos > int64(maxHold) {
		return fault.Invalid("the hold must lie between 0 and ten years")
	}
	// Streaming from a view would pin the database for as long as the caller stalls.
	file, err := s.newScratch()
	if err != nil {
		return err
	}
	defer file.discard()
	// Which stripes the backup names is known only once its view is open, and
	// none may be forgotten before then. So the hold first covers them all.
	lapses := t.Clock() + int64(provisionalHold)
	hold := &record.Hold{From: t.Clock(), Until: lapses, Counter: math.MaxUint64}
	command := &record.Command{Change: &record.Command_Hold{Hold: hold}}
	if err := t.Propose(stream.Context(), command, nil); err != nil {
		return err
	}
	if err := s.group.DB.View(func(tx *state.Tx) error {
		hold.Counter = tx.Cluster().Counter
		return writeBackup(file, tx)
	}); err != nil {
		return err
	}
	hold.Until = t.Clock() + request.HoldNanos
	if err := t.Propose(stream.Context(), command, nil); err != nil {
		return err
	}
	if err := s.group.DB.View(func(tx *state.Tx) error { return checkHeld(tx, lapses) }); err != nil {
		return err
	}
	return sendFile(file.File, func(data []byte) error { return stream.Send(&api.BackupResponse{Data: data}) })
}

// checkHeld refuses a backup whose first hold lapsed before the second took over.
func checkHeld(tx *state.Tx, lapses int64) error {
	if tx.Cluster().Clock >= lapses {
		return fault.Refused("copying the metadata took over an hour, so stripes that the backup names may be gone; run it again")
	}
	return nil
}

func writeBackup(w io.Writer, database io.WriterTo) error {
	sum := sha256.New()
	both := io.MultiWriter(w, sum)
	if _, err := both.Write(binary.BigEndian.AppendUint32([]byte(backupMagic), state.Format)); err != nil {
		return err
	}
	if _, err := database.WriteTo(both); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

// readBackup checks a whole backup, and returns its database and its SHA-256.
func readBackup(file *os.File) (*io.SectionReader, []byte, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, nil, err
	}
	header, summed := make([]byte, backupHeaderBytes), info.Size()-sha256.Size
	if _, err := file.ReadAt(header, 0); err != nil || summed < int64(len(header)) || !bytes.HasPrefix(header, []byte(backupMagic)) {
		return nil, nil, errors.New("it is not a backup; `d3ctl meta backup` makes one")
	}
	if format := binary.BigEndian.Uint32(header[len(backupMagic):]); format > state.Format {
		return nil, nil, fmt.Errorf("it has format %d, and this metaserver knows format %d; upgrade it", format, state.Format)
	}
	sum, stored := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, summed)); err != nil {
		return nil, nil, err
	}
	if _, err := file.ReadAt(stored, summed); err != nil || !bytes.Equal(stored, sum.Sum(nil)) {
		return nil, nil, errors.New("it is damaged or cut short; use another backup")
	}
	return io.NewSectionReader(file, int64(len(header)), summed-int64(len(header))), stored, nil
}

func sendFile(file *os.File, send func([]byte) error) error {
	for offset := int64(0); ; offset += backupPieceBytes {
		piece := make([]byte, backupPieceBytes)
		n, err := file.ReadAt(piece, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if n == 0 {
			return nil
		}
		if err := send(piece[:n]); err != nil {
			return err
		}
	}
}

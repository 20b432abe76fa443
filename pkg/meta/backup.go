package meta

import (
	"io"
	"math"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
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
	// Which stripes the backup names is known only once its view is open, and
	// none may be forgotten before then. So the hold first covers them all.
	expiry := t.Clock() + int64(provisionalHold)
	hold := &record.Hold{From: t.Clock(), Until: expiry, Counter: math.MaxUint64}
	command := &record.Command{Change: &record.Command_Hold{Hold: hold}}
	if err := t.Propose(stream.Context(), command, nil); err != nil {
		return err
	}
	database, err := s.copyDatabase()
	if err != nil {
		return err
	}
	defer database.Discard()
	hold.Counter = database.counter
	hold.Until = t.Clock() + request.HoldNanos
	if err := t.Propose(stream.Context(), command, nil); err != nil {
		return err
	}
	if err := s.db.View(func(tx *state.Tx) error { return checkHeld(tx, expiry) }); err != nil {
		return err
	}
	send := pieceWriter(func(data []byte) error { return stream.Send(&api.BackupResponse{Data: data}) })
	return writeBackup(send, database.Level, database.File)
}

// checkHeld refuses a backup whose first hold lapsed before the second took over.
func checkHeld(tx *state.Tx, expiry int64) error {
	if tx.Cluster().Clock >= expiry {
		return fault.Refused("copying the metadata took over an hour, so stripes that the backup names may be gone; run it again")
	}
	return nil
}

// databaseCopy is the database at one moment, in a file that is to be read from its start.
type databaseCopy struct {
	metadir.Scratch
	state.Summary
	counter uint64
}

// copyDatabase returns a copy that has passed every check. Streaming from a view
// instead would pin the database for as long as the caller stalls.
func (s *Server) copyDatabase() (_ databaseCopy, err error) {
	var c databaseCopy
	c.Scratch, err = metadir.NewScratch(s.config.Dir)
	if err != nil {
		return c, err
	}
	defer func() {
		if err != nil {
			c.Discard()
		}
	}()
	if err := s.db.View(func(tx *state.Tx) error {
		c.counter = tx.Cluster().Counter
		_, err := tx.WriteTo(c.File)
		return err
	}); err != nil {
		return c, err
	}
	c.Summary, err = state.Verify(c.Name())
	if found := damage.Of(err); found != nil {
		s.db.MarkDamaged(damage.In(s.db.Path(), "%s", found.Problem))
	}
	if err != nil {
		return c, err
	}
	_, err = c.Seek(0, io.SeekStart)
	return c, err
}

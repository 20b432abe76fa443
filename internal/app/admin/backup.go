package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

const (
	// backupCopyTimeout is how long the leader may take to copy its database, which it does
	// before it sends a byte.
	backupCopyTimeout = time.Hour
	// backupPieceTimeout is how long each later piece may take to arrive.
	backupPieceTimeout = 2 * time.Minute
)

// DownloadBackup writes a backup of the metadata to w. The cluster keeps the blocks that
// the backup needs for as long as hold.
func (c *Connection) DownloadBackup(ctx context.Context, w io.Writer, hold time.Duration) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(backupCopyTimeout, func() { cancel(errors.New("the leader sends nothing")) })
	defer stalled.Stop()
	stream, err := c.Admin.Backup(ctx, &api.BackupRequest{HoldNanos: int64(hold)})
	if err != nil {
		return fault.Plain(err)
	}
	for {
		response, err := stream.Recv()
		stalled.Stop()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("the backup broke off: %w; run it again", context.Cause(ctx))
		case err != nil:
			return fmt.Errorf("the backup failed: %w", fault.Plain(err))
		}
		if _, err := w.Write(response.Data); err != nil {
			return err
		}
		stalled.Reset(backupPieceTimeout)
	}
}

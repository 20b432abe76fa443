package meta

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// pendingBackup is a backup that the member was given, and that is still to be loaded.
type pendingBackup struct {
	sum   []byte
	level uint32
}

// findPendingBackup checks the backup that the member was given, and returns nil if
// there is nothing to load. A --restore that is left in place after it has worked
// does nothing.
func (s *Server) findPendingBackup(g *raftgroup.Group) (*pendingBackup, error) {
	if s.config.Restore == "" {
		return nil, nil
	}
	file, err := os.Open(s.config.Restore)
	if err != nil {
		return nil, fmt.Errorf("--restore: %w", err)
	}
	defer file.Close()
	backup, err := readBackup(file)
	if err != nil {
		return nil, fmt.Errorf("--restore %s: %w", s.config.Restore, err)
	}
	if needed, err := needsRestore(g, backup.sum); !needed {
		return nil, err
	}
	return &pendingBackup{sum: backup.sum, level: backup.level}, nil
}

// needsRestore reports whether the group still lacks the backup with this sum. This member may
// have it before the group does.
func needsRestore(g *raftgroup.Group, sum []byte) (needed bool, err error) {
	err = g.DB.View(func(tx *state.Tx) error {
		if bytes.Equal(tx.Cluster().RestoredSha256, sum) {
			committed, err := g.RestoreCommitted(tx)
			needed = err == nil && !committed
			return err
		}
		needed = tx.Blank()
		if !needed {
			return fault.Refused("the metaservers hold a cluster already, and a restore would replace it; " +
				"stop them all and restore into empty directories, or leave out --restore")
		}
		return nil
	})
	return needed, err
}

// sendBackup hands the backup to whichever member leads, so that any or all of
// them may be started with it.
func (s *Server) sendBackup(ctx context.Context, g *raftgroup.Group, sum []byte) error {
	defer s.restoring.Store(nil)
	for {
		needed, err := needsRestore(g, sum)
		if !needed {
			return err
		}
		err = s.trySendBackup(ctx)
		if fault.Reason(err) == api.Reason_REASON_REFUSED {
			return fault.Plain(err)
		}
		if err != nil && ctx.Err() == nil {
			s.log.Warn("the backup is not restored yet", "error", fault.Text(err))
		}
		if !pause.For(ctx, backgroundEvery) {
			return nil
		}
	}
}

func (s *Server) trySendBackup(ctx context.Context) error {
	file, err := os.Open(s.config.Restore)
	if err != nil {
		return err
	}
	defer file.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := api.NewPeersClient(s.leaderConn()).Restore(ctx)
	if err != nil {
		return err
	}
	send := pieceWriter(func(data []byte) error { return stream.Send(&api.RestoreRequest{Data: data}) })
	// At io.EOF the leader has answered early, and its answer says why.
	if _, err := io.Copy(send, file); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	_, err = stream.CloseAndRecv()
	return err
}

func (s peersService) Restore(stream grpc.ClientStreamingServer[api.RestoreRequest, api.RestoreResponse]) error {
	if !s.restore.TryLock() {
		return fault.Errorf(api.Reason_REASON_BUSY, "another member is sending the backup")
	}
	defer s.restore.Unlock()
	file, err := metadir.NewScratch(s.config.Dir)
	if err != nil {
		return err
	}
	defer file.Discard()
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			_, err = file.Write(request.Data)
		}
		if err != nil {
			return err
		}
	}
	if err := s.loadBackup(stream.Context(), file.File); err != nil {
		return err
	}
	return stream.SendAndClose(&api.RestoreResponse{})
}

// loadBackup checks a backup, and makes it the state of the group that this member leads.
func (s *Server) loadBackup(ctx context.Context, backup *os.File) error {
	g, err := s.currentGroup()
	if err != nil {
		return err
	}
	origin := s.origin()
	if origin == "" {
		return fault.NotLeader("", "the group is not founded yet")
	}
	checked, err := readBackup(backup)
	if err != nil {
		return fault.Refused("the backup cannot be used: %v", err)
	}
	sum := checked.sum
	file, err := metadir.NewScratch(s.config.Dir)
	if err != nil {
		return err
	}
	defer file.Discard()
	if _, err := io.Copy(file, checked.database); err != nil {
		return err
	}
	if err := state.PrepareRestored(file.Name(), sum, origin); err != nil {
		return fault.Refused("the backup cannot be used: %v", err)
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	loaded := false
	if err := g.Read(ctx, func(tx *state.Tx) error {
		loaded = bytes.Equal(tx.Cluster().RestoredSha256, sum)
		return nil
	}); err != nil || loaded {
		return err
	}
	if needed, err := needsRestore(g, sum); !needed {
		return err
	}
	// The term's clock and memory belong to the state that is about to go.
	s.term.Store(nil)
	defer trySend(s.restored, struct{}{})
	if err := g.Restore(io.NewSectionReader(file, 0, info.Size()), info.Size()); err != nil {
		return err
	}
	s.log.Warn("restored a backup; nothing is deleted until `d3ctl meta thaw`, and `d3ctl fsck` lists any object that cannot be read")
	return nil
}

func (s adminService) Thaw(ctx context.Context, request *api.ThawRequest) (*api.ThawResponse, error) {
	status, err := s.Status(ctx, nil)
	if err != nil || !status.Frozen {
		return &api.ThawResponse{}, err
	}
	// Nothing is adopted from a failed node, so its audit does not matter.
	late := listNodes(status.Nodes, func(n *api.NodeStatus) bool { return n.State != "failed" && (n.Auditing || isOut(n)) })
	if late != "" && !request.Force {
		return nil, fault.Refused("these nodes have not yet compared their blocks with the metadata: %s; wait for them, or use --force", late)
	}
	return &api.ThawResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_Thaw{Thaw: request}}, nil)
}

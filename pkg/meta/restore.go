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
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/pause"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// pendingBackup checks the backup that the member was given, and returns its
// SHA-256 if it is still to be loaded. A --restore that is left in place after it
// has worked does nothing.
func (s *Server) pendingBackup() ([]byte, error) {
	if s.config.Restore == "" {
		return nil, nil
	}
	file, err := os.Open(s.config.Restore)
	if err != nil {
		return nil, fmt.Errorf("--restore: %w", err)
	}
	defer file.Close()
	_, sum, err := readBackup(file)
	if err != nil {
		return nil, fmt.Errorf("--restore %s: %w", s.config.Restore, err)
	}
	if needed, err := s.needsRestore(sum); !needed {
		return nil, err
	}
	return sum, nil
}

// needsRestore holds until the group has the backup, which this member may have
// before it does.
func (s *Server) needsRestore(sum []byte) (needed bool, err error) {
	err = s.group.DB.View(func(tx *state.Tx) error {
		if bytes.Equal(tx.Cluster().RestoredSha256, sum) {
			committed, err := s.group.RestoreCommitted(tx)
			needed = err == nil && !committed
			return err
		}
		if needed = tx.Blank(); !needed {
			return fault.Refused("the metaservers hold a cluster already, and a restore would replace it; " +
				"stop them all and restore into empty directories, or leave out --restore")
		}
		return nil
	})
	return needed, err
}

// sendBackup hands the backup to whichever member leads, so that any or all of
// them may be started with it.
func (s *Server) sendBackup(ctx context.Context, sum []byte) error {
	defer s.restoring.Store(false)
	for {
		needed, err := s.needsRestore(sum)
		if !needed {
			return err
		}
		if err = s.trySendBackup(ctx); fault.Reason(err) == api.Reason_REASON_REFUSED {
			return fault.Plain(err)
		}
		if err != nil && ctx.Err() == nil {
			s.log.Warn("the backup is not restored yet", "error", fault.Text(err))
		}
		if !pause.For(ctx, choresEvery) {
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
	// At io.EOF the leader has answered early, and its answer says why.
	if err := sendFile(file, func(data []byte) error { return stream.Send(&api.RestoreRequest{Data: data}) }); err != nil && !errors.Is(err, io.EOF) {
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
	file, err := s.newScratch()
	if err != nil {
		return err
	}
	defer file.discard()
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

func (s *Server) loadBackup(ctx context.Context, backup *os.File) error {
	origin := s.group.DB.Shape().Origin
	if origin == "" {
		return fault.NotLeader("", "the group is not founded yet")
	}
	database, sum, err := readBackup(backup)
	if err != nil {
		return fault.Refused("the backup cannot be used: %v", err)
	}
	file, err := s.newScratch()
	if err != nil {
		return err
	}
	defer file.discard()
	if _, err := io.Copy(file, database); err != nil {
		return err
	}
	if err := state.Reincarnate(file.Name(), sum, origin); err != nil {
		return fault.Refused("the backup cannot be used: %v", err)
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	loaded := false
	if err := s.group.Read(ctx, func(tx *state.Tx) error {
		loaded = bytes.Equal(tx.Cluster().RestoredSha256, sum)
		return nil
	}); err != nil || loaded {
		return err
	}
	if needed, err := s.needsRestore(sum); !needed {
		return err
	}
	// The term's clock and memory belong to the state that is about to go.
	s.term.Store(nil)
	defer func() {
		select {
		case s.restored <- struct{}{}:
		default:
		}
	}()
	if err := s.group.Restore(io.NewSectionReader(file, 0, info.Size()), info.Size()); err != nil {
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
		return nil, fault.Refused("these nodes have not yet compared their blocks with the backup: %s; wait for them, or use --force", late)
	}
	return &api.ThawResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_Thaw{Thaw: request}}, nil)
}

package raftgroup

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func finishes(t *testing.T, what string, do func() error) {
	t.Helper()
	done := make(chan error, 1)
	go func() { done <- do() }()
	select {
	case err := <-done:
		must(t, err)
	case <-time.After(30 * time.Second):
		t.Fatalf("%s hangs", what)
	}
}

func serveLayer(t *testing.T) *transport.RaftLayer {
	listener, err := transport.Listen("127.0.0.1:0", nil, false)
	must(t, err)
	server := transport.NewServer(listener, nil, nil)
	layer := server.RaftLayer(listener.Addr().String())
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve() })
	t.Cleanup(func() {
		_ = layer.Close()
		server.Stop(0)
		serving.Wait()
	})
	return layer
}

// bareTransport lets a test play another member.
func bareTransport(t *testing.T, origin string) *raft.NetworkTransport {
	network := raft.NewNetworkTransport(layer{serveLayer(t), func() string { return origin }, func() bool { return true }}, 1, time.Minute, io.Discard)
	t.Cleanup(func() { _ = network.Close() })
	return network
}

func openAlone(t *testing.T, dir string) *Group {
	layer, config := serveLayer(t), claim(t, "m1", dir)
	config.Address = layer.Addr().String()
	config.Layer = func() *transport.RaftLayer { return layer }
	g, err := Open(config)
	must(t, err)
	return g
}

func leadAlone(t *testing.T) *Group { return leadAloneAt(t, level.Newest) }

func leadAloneAt(t *testing.T, clusterLevel uint32) *Group {
	g := openAlone(t, t.TempDir())
	must(t, g.Start(true))
	finishes(t, "the election", func() error {
		<-g.Leadership()
		return nil
	})
	must(t, g.Propose(t.Context(), &record.Command{Format: clusterLevel, Change: &record.Command_Found{Found: &record.Found{Cluster: "c"}}}, nil))
	return g
}

func TestLoadingASnapshotOvertakesOneThatIsBeingTaken(t *testing.T) {
	g := openAlone(t, t.TempDir())
	var image bytes.Buffer
	must(t, g.DB.View(func(tx *state.Tx) error {
		_, err := tx.WriteTo(&image)
		return err
	}))
	m := &machine{group: g}
	taken, err := m.Snapshot()
	must(t, err)
	finishes(t, "loading", func() error { return m.Restore(io.NopCloser(&image)) })

	sink, err := g.snapshots.Create(raft.SnapshotVersionMax, 7, 1, raft.Configuration{}, 0, nil)
	must(t, err)
	err = taken.Persist(sink)
	taken.Release()
	if kept, _ := g.snapshots.List(); err == nil || len(kept) != 0 {
		t.Errorf("the loaded state was saved under the older one's index (%v)", err)
	}
	must(t, g.Close())
}

func TestOpenRemovesOnlyUnfinishedSnapshots(t *testing.T) {
	g := leadAlone(t)
	must(t, g.raft.Snapshot().Error())
	must(t, g.Close())
	unfinished := filepath.Join(g.config.Path, "snapshots", "2-9-1.tmp")
	must(t, os.Mkdir(unfinished, 0o700))
	must(t, os.WriteFile(filepath.Join(unfinished, "state.bin"), []byte("half"), 0o600))

	g, err := Open(g.config)
	must(t, err)
	defer g.Close()
	if _, err := os.Stat(unfinished); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the unfinished snapshot is still there (%v)", err)
	}
	if kept, err := g.snapshots.List(); len(kept) != 1 {
		t.Errorf("%d finished snapshots are left (%v)", len(kept), err)
	}
}

func TestReplicationIsNotPipelined(t *testing.T) {
	g := leadAlone(t)
	defer g.Close()
	if _, err := g.network.AppendEntriesPipeline("m1", ""); !errors.Is(err, raft.ErrPipelineReplicationNotSupported) {
		t.Errorf("asking for a pipeline gave %v", err)
	}
}

func TestCloseDoesNotWaitForAFrozenFollower(t *testing.T) {
	g, follower := leadAlone(t), bareTransport(t, "c")
	// So long a timeout stands for the one that Raft gives a large snapshot.
	g.network.TimeoutScale = 1
	config := g.raft.ReloadableConfig()
	config.TrailingLogs = 0
	must(t, g.raft.ReloadConfig(config))
	must(t, g.raft.Snapshot().Error())
	must(t, g.raft.AddNonvoter("m2", follower.LocalAddr(), 0, 0).Error())
	finishes(t, "the wait for a snapshot", func() error {
		for {
			rpc := <-follower.Consumer()
			if _, ok := rpc.Command.(*raft.InstallSnapshotRequest); ok {
				return nil
			}
			rpc.Respond(&raft.AppendEntriesResponse{NoRetryBackoff: true}, nil)
		}
	})
	finishes(t, "Close", g.Close)
}

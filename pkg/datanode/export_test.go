package datanode

import (
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// The tests on a real leader are in package datanode_test, because testcluster imports this
// package. This file gives them what they need of its unexported parts.

// The helpers that both sets of tests use.
var (
	Must                = must
	WantReason          = wantReason
	Unless              = unless
	OnBlocks            = onBlocks
	NameOf              = nameOf
	CheckNoneUnfinished = checkNoneUnfinished
)

// CompactionStage is a point at which a test can damage a compaction's bytes.
type CompactionStage = compactionStage

// The stages of a compaction.
const (
	StageRead    = stageRead
	StageChosen  = stageChosen
	StageEncoded = stageEncoded
	StageSummed  = stageSummed
)

// MemNode is a datanode with its disk in memory.
type MemNode = node

// StartMemNode starts a node in a rack of its own. The caller must close it. The test's own
// calls to the node go through pool.
func StartMemNode(t *testing.T, id, meta string, disk *vfstest.Mem, pool *transport.Pool) *MemNode {
	config := Config{ID: id, Rack: id, Dirs: []string{"/d"}, Meta: []string{meta}, Listen: "127.0.0.1:0"}
	server, err := start(t.Context(), config, disk)
	must(t, err)
	return &node{Server: server, f: &fakeLeader{T: t, pool: pool}, disk: disk}
}

// StartOnDisks starts a node with several directories on one file system in memory.
func StartOnDisks(t *testing.T, id, meta string, disk *vfstest.Mem, dirs ...string) *Server {
	server, err := start(t.Context(), Config{ID: id, Rack: id, Dirs: dirs, Meta: []string{meta}, Listen: "127.0.0.1:0"}, disk)
	must(t, err)
	return server
}

func (n *node) Disk() *vfstest.Mem               { return n.disk }
func (n *node) DiskID() uint64                   { return n.store.Disks()[0] }
func (n *node) Caller() *api.Caller              { return n.caller }
func (n *node) Stored() []store.Name             { return n.stored() }
func (n *node) Trashed() []store.Name            { return n.trashed() }
func (n *node) Verify(block *api.Expected) error { return verify(n.store, block) }

func (n *node) Write(name *api.Copy, data []byte, crc uint32) error { return n.write(name, data, crc) }

// SweepAll runs a whole sweep, beside the node's own.
func (n *node) SweepAll() error { return newSweeper(n.Server).sweep(n.f.Context(), true) }

// Compact is the gRPC method.
func (n *node) Compact(extents []*api.Extent) error {
	_, err := service{Server: n.Server}.Compact(n.f.Context(), &api.CompactRequest{Node: n.id, Extents: extents})
	return err
}

// CompactObserved shows the bytes to observe at each stage.
func (n *node) CompactObserved(extents []*api.Extent, observe func(CompactionStage, []byte)) error {
	return n.compact(n.f.Context(), extents, observe)
}

package datanode

import (
	"bytes"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/testkit/await"
)

// loss is a stripe without blocks 0 and 1, and a good plan to rebuild them.
type loss struct {
	blocks  []block
	helpers []*node
	target  *node
	request *api.RebuildRequest
}

func newLoss(f *fakeLeader) *loss {
	code, blocks := f.encode(1)
	l := &loss{blocks: blocks, target: f.start("target"), request: &api.RebuildRequest{Root: &api.Vertex{Node: "target"}}}
	for i, id := range []string{"a", "b", "c"} {
		l.helpers = append(l.helpers, f.start(id).hold(blocks[2+i]))
		l.request.Root.Children = append(l.request.Root.Children, stripeinfo.Single(id, blocks[2+i].Expected))
	}
	for lost := range 2 {
		row, err := code.Solve(lost, []int{2, 3, 4})
		must(f.T, err)
		keep := proto.CloneOf(blocks[lost].Expected)
		keep.Copy.Epoch = 9
		l.request.Root.Rows, l.request.Keeps = append(l.request.Root.Rows, row), append(l.request.Keeps, keep)
	}
	return l
}

func (n *node) rebuild(request *api.RebuildRequest) error {
	_, err := blockio.Rebuild(n.f.Context(), n.f.pool, n.address, request, nil)
	return err
}

func (l *loss) checkRebuilds(t *testing.T) {
	t.Helper()
	if stored := l.target.stored(); len(stored) > 0 {
		t.Fatalf("a failed rebuild stored %v", stored)
	}
	must(t, l.target.rebuild(l.request))
	for i, keep := range l.request.Keeps {
		if got, err := l.target.combine(stripeinfo.Single("target", keep), 0, blockBytes); err != nil || !bytes.Equal(got, l.blocks[i].data) {
			t.Errorf("block %d differs: %v", i, err)
		}
	}
}

func TestARebuildIsExactAfterOneWhoseHelperDiedHalfWay(t *testing.T) {
	l := newLoss(newFakeLeader(t))
	var reads atomic.Int32
	l.helpers[1].disk.SetHook(func(call, name string) error {
		// The header, then one frame with its checksums.
		if call == "ReadAt" && strings.Contains(filepath.Base(name), "-") && reads.Add(1) > 3 {
			return syscall.EIO
		}
		return nil
	})
	if l.target.rebuild(l.request) == nil {
		t.Fatal("it succeeded without its helper")
	}
	l.helpers[1].disk.SetHook(nil)
	dirty := make([]*blockformat.Frame, 32)
	for i := range dirty {
		dirty[i] = blockformat.NewFrame()
		copy(dirty[i][:], l.blocks[0].data[i:])
	}
	for _, frame := range dirty {
		frame.Release()
	}
	l.checkRebuilds(t)
}

func TestAWrongPlanStoresNothing(t *testing.T) {
	l := newLoss(newFakeLeader(t))
	for what, spoil := range map[string]func(*api.RebuildRequest){
		"first row's coefficient": func(r *api.RebuildRequest) { r.Root.Rows[0][1]++ },
		"last row's coefficient":  func(r *api.RebuildRequest) { r.Root.Rows[1][1]++ },
		"helper's coefficient":    func(r *api.RebuildRequest) { r.Root.Children[0].Rows[0][0]++ },
		"indexes changed over":    func(r *api.RebuildRequest) { slices.Reverse(r.Keeps) },
		"helpers changed over":    func(r *api.RebuildRequest) { slices.Reverse(r.Root.Children) },
		"helper's CRC":            func(r *api.RebuildRequest) { r.Root.Children[0].Blocks[0].Crc32C++ },
		"length":                  func(r *api.RebuildRequest) { r.Keeps[0].Length-- },
	} {
		request := proto.CloneOf(l.request)
		spoil(request)
		wantReason(t, what, l.target.rebuild(request), api.Reason_REASON_BAD_BLOCK)
	}
	l.checkRebuilds(t)
}

func TestAMoveToANodeWithAGoodCopyPullsNothing(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n, keep := f.start("a").hold(blocks[0]), proto.CloneOf(blocks[0].Expected)
	keep.Copy.Epoch = 9
	must(t, n.rebuild(&api.RebuildRequest{Root: over("a", stripeinfo.Single("gone", blocks[0].Expected)), Keeps: []*api.Expected{keep}}))
	if got, err := n.combine(stripeinfo.Single("a", keep), 0, blockBytes); err != nil || !bytes.Equal(got, blocks[0].data) {
		t.Errorf("the copy differs: %v", err)
	}
}

// The leader's order to look for it may have come and gone while the node was still
// checking the old copy.
func TestAMoveThatWasGivenUpMeanwhileLeavesNoLink(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n, keep := f.start("a").hold(blocks[0]), blockAt(blocks[0], 9)
	f.judgeDead(func(c *api.Copy) bool { return c.Epoch == 9 })
	must(t, n.rebuild(&api.RebuildRequest{Root: over("a", stripeinfo.Single("gone", blocks[0].Expected)), Keeps: []*api.Expected{keep}}))
	await.NoError(t, func() error { return unless(len(n.stored()) == 1, "%v are left", n.stored()) })
}

package datanode

import (
	"bytes"
	"math"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

func TestABadWriteStoresNothing(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n, b := f.start("a").hold(blocks[0]), blocks[1]
	wantReason(t, "wrong CRC", n.write(b.Copy, b.data, b.Crc32C+1), api.Reason_REASON_BAD_BLOCK)
	wantReason(t, "no name", n.write(&api.Copy{}, b.data, b.Crc32C), api.Reason_REASON_INVALID)
	wantReason(t, "a name that is taken", n.write(blocks[0].Copy, b.data, b.Crc32C), api.Reason_REASON_REFUSED)
	wantReason(t, "too large", n.write(b.Copy, make([]byte, 10*blockBytes), 0), api.Reason_REASON_FULL)

	for node, want := range map[string]api.Reason{"a": api.Reason_REASON_INVALID, "another": api.Reason_REASON_NO_NODE} {
		conn, err := f.pool.Conn(n.address)
		must(t, err)
		stream, err := api.NewDatanodeClient(conn).WriteBlock(t.Context())
		must(t, err)
		must(t, stream.Send(&api.WriteBlockRequest{Copy: b.Copy, Node: node, Data: b.data[:9], Crc32C: blockformat.CRC(0, b.data[:9])}))
		_, err = stream.CloseAndRecv()
		wantReason(t, "no end, sent to "+node, err, want)
	}
	got, err := n.combine(stripeinfo.Single("a", blocks[0].Expected), 0, blockBytes)
	if err != nil || !bytes.Equal(got, blocks[0].data) || len(n.stored()) != 1 {
		t.Errorf("the node holds %v, and reading gives %v", n.stored(), err)
	}
}

func TestAChainSumsAnyRangeOfALostBlock(t *testing.T) {
	f := newFakeLeader(t)
	code, blocks := f.encode(1)
	f.start("leaf").hold(blocks[1], blocks[3])
	f.start("relay")
	root := f.start("root").hold(blocks[4])
	by, err := code.Solve(0, []int{1, 3, 4})
	must(t, err)
	leaf := &api.Vertex{Node: "leaf", Blocks: []*api.Expected{blocks[1].Expected, blocks[3].Expected}, Rows: [][]byte{by[:2]}}
	relay := &api.Vertex{Node: "relay", Children: []*api.Vertex{leaf}, Rows: [][]byte{{1}}}
	plan := &api.Vertex{Node: "root", Blocks: []*api.Expected{blocks[4].Expected}, Children: []*api.Vertex{relay}, Rows: [][]byte{{by[2], 1}}}
	for _, r := range [][2]int64{{0, blockBytes}, {0, 1}, {blockBytes - 1, blockBytes}, {70_001, blockBytes - 5}} {
		if got, err := root.combine(plan, r[0], r[1]-r[0]); err != nil || !bytes.Equal(got, blocks[0].data[r[0]:r[1]]) {
			t.Errorf("bytes %v differ: %v", r, err)
		}
	}
}

func over(node string, children ...*api.Vertex) *api.Vertex {
	return &api.Vertex{Node: node, Children: children, Rows: [][]byte{bytes.Repeat([]byte{1}, len(children))}}
}

func fan(child *api.Vertex, width int) *api.Vertex {
	children := make([]*api.Vertex, width)
	for i := range children {
		children[i] = child
	}
	return over("a", children...)
}

func TestMalformedPlansAreRefused(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n, leaf := f.start("a").hold(blocks[0]), stripeinfo.Single("a", blocks[0].Expected)
	deepest := leaf
	for range maxPlanDepth - 1 {
		deepest = over("a", deepest)
	}
	if got, err := n.combine(deepest, 0, 10); err != nil || !bytes.Equal(got, blocks[0].data[:10]) {
		t.Errorf("the deepest plan allowed: %v", err)
	}
	for what, plan := range map[string]*api.Vertex{
		"none":      nil,
		"no input":  over("a"),
		"no row":    {Node: "a", Blocks: leaf.Blocks},
		"long row":  over("a", &api.Vertex{Node: "a", Blocks: leaf.Blocks, Rows: [][]byte{{1, 1}}}),
		"too deep":  over("a", deepest),
		"too wide":  fan(leaf, maxInputs+1),
		"too large": fan(fan(leaf, maxInputs), maxInputs),
	} {
		_, err := n.combine(plan, 0, 1)
		wantReason(t, what, err, api.Reason_REASON_INVALID)
	}
	for _, r := range [][2]int64{{-1, 1}, {1, blockBytes}, {math.MaxInt64, 1}, {1, math.MaxInt64}} {
		_, err := n.combine(leaf, r[0], r[1])
		wantReason(t, "range", err, api.Reason_REASON_INVALID)
	}
	n.streams.Add(maxStreams)
	_, err := n.combine(leaf, 0, 1)
	wantReason(t, "too many streams", err, api.Reason_REASON_BUSY)
}

func TestOnlyListedNodesArePulledFrom(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n, unlisted := f.start("a"), f.start("unlisted").hold(blocks[0])
	for _, name := range []string{unlisted.id, unlisted.address} {
		_, err := n.combine(over("a", stripeinfo.Single(name, blocks[0].Expected)), 0, 1)
		wantReason(t, name, err, api.Reason_REASON_NO_NODE)
	}
	f.start("newcomer").hold(blocks[0])
	_, err := n.combine(over("a", stripeinfo.Single("newcomer", blocks[0].Expected)), 0, 1)
	must(t, err)
}

func TestAReadThatMeetsRotFailsAndReportsIt(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[0])
	n.rot(blocks[0])
	for i, want := range []api.Reason{api.Reason_REASON_BAD_BLOCK, api.Reason_REASON_NO_BLOCK} {
		_, err := n.combine(stripeinfo.Single("a", blocks[i].Expected), 0, blockBytes)
		wantReason(t, "read", err, want)
		if finding := <-f.reports; !proto.Equal(finding.Expected, blocks[i].Expected) || finding.Problem == "" {
			t.Errorf("reported %v", finding)
		}
	}
}

package datanode

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
)

func TestLongRequestsAreRefused(t *testing.T) {
	f := newFakeLeader(t)
	conn, err := f.pool.Conn(f.start("a").address)
	must(t, err)
	n := api.NewDatanodeClient(conn)
	_, err = n.CheckBlocks(t.Context(), &api.CheckBlocksRequest{Node: "a", Blocks: make([]*api.Expected, maxChecks+1)})
	wantReason(t, "too many checks", err, api.Reason_REASON_INVALID)
	compact := &api.CompactRequest{Node: "a"}
	for i := range int64(extents.MaxCompacted + 1) {
		compact.Extents = append(compact.Extents, &api.Extent{Stripe: 1, Offset: i, Length: 1})
	}
	_, err = n.Compact(t.Context(), compact)
	wantReason(t, "too many extents", err, api.Reason_REASON_INVALID)
	_, err = n.CheckBlocks(t.Context(), &api.CheckBlocksRequest{Node: string(make([]byte, maxMessageBytes))})
	if status.Code(err) != codes.ResourceExhausted {
		t.Errorf("a long message: %.200v", err)
	}
}

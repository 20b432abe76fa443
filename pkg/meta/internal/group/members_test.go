package group

import (
	"testing"

	"github.com/hashicorp/raft"
)

func TestABlankMemberVotesOnlyOnceAdmitted(t *testing.T) {
	g, candidate := openAlone(t, t.TempDir()), bareTransport(t)
	defer g.Close()
	succeed(t, g.Start(false))
	request := &raft.RequestVoteRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("m2"), Addr: []byte(candidate.LocalAddr())},
		Term:      5,
	}
	var response raft.RequestVoteResponse
	if err := candidate.RequestVote("m1", g.network.LocalAddr(), request, &response); err == nil || g.Term() != 0 {
		t.Fatalf("it answered %+v, and is in term %d", response, g.Term())
	}
	succeed(t, g.Admit(false))
	if err := candidate.RequestVote("m1", g.network.LocalAddr(), request, &response); !response.Granted {
		t.Fatalf("it gave no vote once admitted (%v)", err)
	}
}

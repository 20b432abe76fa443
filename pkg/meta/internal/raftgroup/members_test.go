package raftgroup

import (
	"testing"

	"github.com/hashicorp/raft"
)

func TestABlankMemberVotesOnlyOnceAdmitted(t *testing.T) {
	g, candidate := openAlone(t, t.TempDir()), bareTransport(t, "")
	defer g.Close()
	must(t, g.Start(false))
	request := &raft.RequestVoteRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("m2"), Addr: []byte(candidate.LocalAddr())},
		Term:      5,
	}
	var response raft.RequestVoteResponse
	if err := candidate.RequestVote("m1", g.network.LocalAddr(), request, &response); err == nil || g.Term() != 0 {
		t.Fatalf("it answered %+v, and is in term %d", response, g.Term())
	}
	must(t, g.Admit(false))
	if err := candidate.RequestVote("m1", g.network.LocalAddr(), request, &response); !response.Granted {
		t.Fatalf("it gave no vote once admitted (%v)", err)
	}
}

func TestOnlyItsOwnGroupMayWriteToAMembersLog(t *testing.T) {
	g := leadAlone(t)
	defer g.Close()
	for _, origin := range []string{"", "another", "c"} {
		caller := bareTransport(t, origin)
		request := &raft.AppendEntriesRequest{
			RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("m2"), Addr: []byte(caller.LocalAddr())},
			Term:      50,
		}
		err := caller.AppendEntries("m1", g.network.LocalAddr(), request, &raft.AppendEntriesResponse{})
		if own := origin == "c"; (err == nil) != own || (g.Term() >= 50) != own {
			t.Errorf("after a call from %q it is in term %d (%v)", origin, g.Term(), err)
		}
	}
}

package meta

import (
	"cmp"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// threePeers holds each member's port until that member first starts.
type threePeers struct {
	addresses map[string]string
	held      map[string]net.Listener
}

func reservePeers(t *testing.T) threePeers {
	p := threePeers{map[string]string{}, map[string]net.Listener{}}
	for _, id := range []string{"m1", "m2", "m3"} {
		p.hold(t, id, "127.0.0.1:0")
	}
	return p
}

func (p threePeers) hold(t *testing.T, id, address string) {
	listener, err := net.Listen("tcp", address)
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p.addresses[id], p.held[id] = listener.Addr().String(), listener
}

// start gives the member all the peers, unless the config names its own.
func (p threePeers) start(t *testing.T, config Config) *Server {
	must(t, p.held[config.ID].Close())
	if config.Peers == nil {
		config.Peers = p.addresses
	}
	config.Dir, config.Listen = cmp.Or(config.Dir, t.TempDir()), p.addresses[config.ID]
	s, err := Start(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func (p threePeers) stop(t *testing.T, s *Server) {
	must(t, s.Close())
	p.hold(t, s.self.Id, s.Address())
}

var noPeers = map[string]string{}

func makeBucket(t *testing.T, s *Server, name string) {
	_, err := api.NewObjectsClient(s.leaderConn()).CreateBucket(t.Context(), &api.CreateBucketRequest{Name: name})
	must(t, err)
}

func expectStopAsForeign(t *testing.T, s *Server) {
	t.Helper()
	await.True(t, "a reason to stop", func() bool { return len(s.failed) > 0 })
	if err := <-s.Failed(); !strings.Contains(err.Error(), "founded an empty cluster") {
		t.Errorf("%s stopped with: %v", s.self.Id, err)
	}
}

func TestAWipedFounderStopsInsteadOfServingAnEmptyCluster(t *testing.T) {
	t.Parallel()
	peers := reservePeers(t)
	founder := peers.start(t, Config{ID: "m1", Peers: noPeers})
	makeBucket(t, founder, "precious")
	for _, id := range []string{"m2", "m3"} {
		s := peers.start(t, Config{ID: id})
		_, err := api.NewAdminClient(founder.leaderConn()).AddMember(t.Context(), &api.AddMemberRequest{Id: id, Address: s.Address()})
		must(t, err)
	}
	peers.stop(t, founder)
	expectStopAsForeign(t, peers.start(t, Config{ID: "m1", Peers: noPeers}))
}

func TestAGroupFoundedWhileTheRealMemberWasAwayLeavesItAlone(t *testing.T) {
	t.Parallel()
	peers, dir := reservePeers(t), t.TempDir()
	founder := peers.start(t, Config{ID: "m1", Dir: dir, Peers: noPeers})
	makeBucket(t, founder, "precious")
	peers.stop(t, founder)
	others := []*Server{peers.start(t, Config{ID: "m2"}), peers.start(t, Config{ID: "m3"})}
	for _, s := range others {
		await.True(t, "a leader", func() bool { return s.db.ClusterConfig().Origin != "" })
	}
	founder = peers.start(t, Config{ID: "m1", Dir: dir})
	for _, s := range others {
		expectStopAsForeign(t, s)
	}

	// Their programs would exit now. Even if they do not, their log must stay out.
	for i := range 20 {
		makeBucket(t, others[0], fmt.Sprint("foreign", i))
	}
	makeBucket(t, founder, "later")
	must(t, founder.db.View(func(tx *state.Tx) error {
		if buckets := tx.Buckets(); len(buckets) != 2 || len(founder.joined.Load().Members()) != 1 || len(founder.failed) > 0 {
			t.Errorf("m1 has %v, and the members %v", buckets, founder.joined.Load().Members())
		}
		return nil
	}))
}

func TestAMemberKeepsItsPeersWhenTheCallerReusesTheMap(t *testing.T) {
	t.Parallel()
	peers := reservePeers(t)
	s := peers.start(t, Config{ID: "m1"})
	want := peers.addresses["m2"]
	peers.addresses["m2"] = "127.0.0.1:1"
	if got := s.config.Peers["m2"]; got != want {
		t.Errorf("m1 looks for m2 at %s, want %s", got, want)
	}
}

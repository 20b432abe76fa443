package localcluster

import (
	"net"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestThreeMetaserversWithASecret(t *testing.T) {
	t.Parallel()
	secret := transport.NewSecret()
	cluster, err := Start(t.Context(), Options{Dir: t.TempDir(), Racks: []int{2, 1}, Metaservers: 3, Secret: secret})
	must(t, err)
	defer cluster.Close()
	secrets, err := transport.ParseSecrets(secret)
	must(t, err)
	pool := transport.NewPool(secrets)
	defer pool.Close()
	admin := api.NewAdminClient(leader.New(cluster.Meta(), pool))

	members, err := admin.ListMembers(t.Context(), &api.ListMembersRequest{})
	if must(t, err); len(members.Members) != 3 {
		t.Errorf("the members are %v", members.Members)
	}
	if cluster.StartNode(t.Context(), "r0n1") == nil || cluster.StartNode(t.Context(), "r9n9") == nil {
		t.Error("a running or unknown node was started")
	}
	must(t, cluster.StopNode("r0n1"))
	if cluster.StopNode("r0n1") == nil {
		t.Error("a node was stopped twice")
	}
	must(t, cluster.StartNode(t.Context(), "r0n1"))

	status, err := admin.Status(t.Context(), &api.StatusRequest{})
	must(t, err)
	var got []string
	for _, node := range status.Nodes {
		got = append(got, node.Rack+" "+node.Id+" "+node.State)
	}
	if want := []string{"r0 r0n0 up", "r0 r0n1 up", "r1 r1n0 up"}; !slices.Equal(got, want) {
		t.Errorf("the nodes are %q, want %q", got, want)
	}
	must(t, cluster.Close())
}

func TestAFailedStartLeavesNothingRunning(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", anyPort)
	must(t, err)
	defer taken.Close()
	options := Options{Dir: t.TempDir(), Racks: []int{1}, HTTP: taken.Addr().String()}
	if cluster, err := Start(t.Context(), options); err == nil {
		defer cluster.Close()
		t.Fatal("it started on a port that is taken")
	}
	options.HTTP = ""
	cluster, err := Start(t.Context(), options)
	must(t, err)
	must(t, cluster.Close())
}

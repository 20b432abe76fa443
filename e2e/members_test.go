package e2e

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
)

// newMember returns a metaserver whose peers are Metas and itself.
func newMember(c *rig.Cluster, id string) *rig.Process {
	p := c.NewProcess("metaserver", id)
	peers := []string{id + "=" + p.Address}
	for _, meta := range c.Metas {
		peers = append(peers, meta.ID+"="+meta.Address)
	}
	p.Flags = append(p.Flags, "--peers", strings.Join(peers, ","))
	return p
}

// awaitMembers waits until the group is just Metas, each answering at its address
// and with its directory on record.
func awaitMembers(c *rig.Cluster) {
	c.TB.Helper()
	want := map[string]string{}
	for _, meta := range c.Metas {
		want[meta.ID] = meta.Address
	}
	await.NoError(c.TB, func() error {
		listed, err := c.Admin.ListMembers(c.TB.Context(), &api.ListMembersRequest{})
		got := map[string]string{}
		for _, member := range listed.GetMembers() {
			if got[member.Id] = ""; member.Reachable && member.DirId != 0 {
				got[member.Id] = member.Address
			}
		}
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("got %v, want %v", got, want)
		}
		return err
	})
}

func removeMember(c *rig.Cluster, p *rig.Process) {
	c.TB.Helper()
	c.Ctl("meta", "remove", p.ID)
	c.Metas = slices.DeleteFunc(c.Metas, func(meta *rig.Process) bool { return meta == p })
}

func addMember(c *rig.Cluster, p *rig.Process) {
	c.TB.Helper()
	p.Start()
	c.Ctl("meta", "add", p.ID, p.Address)
	c.Metas = append(c.Metas, p)
	awaitMembers(c)
}

func followersOf(c *rig.Cluster) []*rig.Process {
	c.TB.Helper()
	leader := c.Leader()
	return slices.DeleteFunc(slices.Clone(c.Metas), func(p *rig.Process) bool { return p == leader })
}

func TestReplacingMembersFailsNoRequest(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1), Metaservers: 3}, 2, 1, 4<<10, 8)
	awaitMembers(c)
	followers := followersOf(c)
	lost, kept := followers[0], followers[1]

	t.Log("a member that has lost its directory, under its old id")
	lost.Wipe()
	stop := steadyTraffic(t, c, objects)
	expectNoStart(t, lost, "d3ctl meta remove "+lost.ID)
	c.Refuses("no majority", "meta", "remove", kept.ID)
	c.Refuses("no member", "meta", "remove", "m9")
	removeMember(c, lost)
	addMember(c, lost)

	t.Log("the leader, under a new id")
	leader := c.Leader()
	c.Refuses("is \""+lost.ID, "meta", "add", "m4", lost.Address)
	removeMember(c, leader)
	addMember(c, newMember(c, "m4"))
	leader.Stop()

	t.Log("the new members alone")
	c.Metas[0].Kill()
	expectSound(c, append(stop(), objects...))
}

func TestAWipedMemberThatStartsFirstElectsNobody(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Metaservers: 3})
	awaitMembers(c)
	lagging, followers := c.Leader(), followersOf(c)
	wiped, current := followers[0], followers[1]
	lagging.Stop()
	c.Ctl("mb", "latest")
	current.Kill()
	wiped.Wipe()

	wiped.Start()
	pool := transport.NewPool(nil)
	defer pool.Close()
	conn, err := pool.Conn(wiped.Address)
	rig.Must(t, err)
	var described *api.DescribeResponse
	await.NoError(t, func() (err error) {
		described, err = api.NewPeersClient(conn).Describe(t.Context(), &api.DescribeRequest{})
		return err
	})
	if described.Term != 0 {
		t.Fatal("it took silence for leave to found a group")
	}
	lagging.Start()
	if code := wiped.Wait(); code != 1 || !strings.Contains(wiped.Log(), "d3ctl meta remove "+wiped.ID) {
		t.Fatalf("it was not refused, but ended with status %d:\n%s", code, wiped.Log())
	}
	current.Start()
	c.Ctl("rb", "latest")
}

func TestAMemberJoinsThoughItsPeersNameOthersStillToCome(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{})
	p := newMember(c, "m2")
	for _, id := range []string{"m3", "m4", "m5"} {
		p.Flags[len(p.Flags)-1] += "," + id + "=" + c.NewProcess("metaserver", id).Address
	}
	addMember(c, p)
}

func TestARemovedLeaderCanBeAddedBack(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Metaservers: 2})
	leader := c.Leader()
	removeMember(c, leader)
	c.Ctl("mb", "while-away")
	c.Ctl("meta", "add", leader.ID, leader.Address)
	// A majority of two is both.
	c.Ctl("rb", "while-away")
}

func TestAGroupGrowsFromOneToFiveAndOutlivesTwo(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1)}, 2, 1, 4<<10, 4)
	for _, id := range []string{"m2", "m3", "m4", "m5"} {
		addMember(c, newMember(c, id))
	}
	redial(c, "")
	// The datanodes were told of m1 alone, and it has led all along.
	c.Metas[0].Kill()
	c.Metas[1].Kill()
	c.Check(objects)
	for _, node := range c.Nodes {
		node.Stop()
		node.Flags = []string{"--meta", strings.Join(c.MetaAddresses(), ",")}
		node.Start()
	}
	c.WaitUp()
	expectSound(c, append(objects, c.Store("new/", 4, 10_000)...))
}

func TestFiveFoundersOutliveTwo(t *testing.T) {
	parallelOrLong(t, true)
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1), Metaservers: 5}, 2, 1, 4<<10, 4)
	leader, follower := c.Leader(), followersOf(c)[0]
	leader.Kill()
	follower.Kill()
	expectSound(c, append(objects, c.Store("new/", 4, 10_000)...))
}

func TestServersComeBackAtOtherAddresses(t *testing.T) {
	t.Parallel()
	for name, ip := range map[string]string{"a host name": "localhost", "IPv6": "::1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			probe, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
			if err != nil {
				t.Skip(err)
			}
			rig.Must(t, probe.Close())
			host := rig.Host{IP: ip}
			options := rig.Options{Racks: rig.Even(3, 1), Metaservers: 3, Secret: freshSecret(), Host: func(string) rig.Host { return host }}
			c, objects := loaded(t, options, 2, 1, 4<<10, 6)

			// Nobody is told of the new addresses but the servers that move.
			meta, kept := c.Leader(), followersOf(c)[0]
			for _, p := range append([]*rig.Process{meta}, c.Nodes...) {
				p.Stop()
				p.Address = host.FreeAddress(t)
				p.Flags = append(p.Flags, "--advertise", p.Address)
				p.Start()
			}
			awaitMembers(c)
			c.WaitUp()
			c.Check(objects)
			// The moved member is needed for a majority.
			kept.Kill()
			expectSound(c, append(objects, c.Store("new/", 3, 10_000)...))
			if rebuilt := c.Status().Repair.Rebuilt.GetBlocks(); rebuilt != 0 {
				t.Errorf("moving cost %d rebuilt blocks", rebuilt)
			}
		})
	}
}

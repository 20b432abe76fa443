package meta

import (
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// situation is a cluster with nothing to warn of, until a test changes it.
type situation struct {
	clusterFacts
	status *api.StatusResponse
	node   *api.NodeStatus
}

func quietSituation() *situation {
	s := &situation{status: &api.StatusResponse{Layout: &api.Layout{Code: "rs-6-3", SurvivesRack: true}}}
	s.report = heal.Report{Stripes: &api.StripeCounts{}, Repair: &api.RepairStatus{}}
	for _, id := range []string{"n1", "n2"} {
		s.status.Nodes = append(s.status.Nodes, &api.NodeStatus{
			Id: id, State: "up", Alive: true, InLayout: true, Blocks: 1, Bytes: 10, FreeBytes: 10,
			Disks: []*api.DiskStatus{{Path: "/d", State: api.DiskState_DISK_STATE_OK}, {Path: "/e", State: api.DiskState_DISK_STATE_FULL}},
		})
	}
	s.node = s.status.Nodes[0]
	return s
}

func (s *situation) setNode(state string, alive bool, blocks int64) {
	s.node.State = state
	s.node.Alive = alive
	s.node.Blocks = blocks
}

func TestEachConditionHasOneWarningWithItsFix(t *testing.T) {
	if quiet := quietSituation(); len(warningsOf(quiet.status, quiet.clusterFacts)) != 0 {
		t.Fatal(warningsOf(quiet.status, quiet.clusterFacts))
	}
	disk := func(state api.DiskState) func(*situation) {
		return func(s *situation) { s.node.Disks[0].State = state }
	}
	for words, change := range map[string]func(*situation){
		"Nothing can be stored|layout apply":          func(s *situation) { s.status.Layout = nil },
		"Writes are refused: too few.|add nodes":      func(s *situation) { s.writeRefusal = fault.Refused("too few; ask") },
		"The layout|Add racks":                        func(s *situation) { s.status.Layout.SurvivesRack = false },
		"under rs-2-1|Put those objects again":        func(s *situation) { s.weaker = &api.Layout{Code: "rs-2-1"} },
		"cannot be read|Bring back":                   func(s *situation) { s.report.Stripes.Unreadable = 1 },
		"losing one rack|repair status":               func(s *situation) { s.report.OverRackLimit = 1 },
		"Scrubbing is off|scrub-every":                func(s *situation) { s.scrubOff = true },
		"no node can take|add a node":                 func(s *situation) { s.report.Unplaceable = 1 },
		"Too much is down|check the network":          func(s *situation) { s.report.MassOutage = true },
		"paused|repair resume":                        func(s *situation) { s.report.Repair.Paused = true },
		"keeps failing: stripe 1|fail-node":           func(s *situation) { s.report.KeepsFailing = "stripe 1" },
		"In maintenance: n1|maintenance stop":         func(s *situation) { s.setNode("down", false, 1); s.node.MaintenanceNanos = 1 },
		"Down: n1|fail-node":                          func(s *situation) { s.setNode("down", false, 1) },
		"no blocks: n1|remove-node":                   func(s *situation) { s.setNode("down", false, 0) },
		"marked failed: n1|restore-node":              func(s *situation) { s.setNode("failed", true, 0) },
		"rebuilt elsewhere: n1|remove-node":           func(s *situation) { s.setNode("failed", false, 0) },
		"Drained: n1|remove-node":                     func(s *situation) { s.setNode("draining", true, 0); s.node.Drained = true },
		"Full: n1|add nodes":                          func(s *situation) { s.node.Full = true },
		"Not in the layout: n1|layout apply":          func(s *situation) { s.node.InLayout = false },
		"too little room to rebuild|n1 holds|Delete":  func(s *situation) { s.node.Bytes = 11 },
		"/d of n1 is slow|replace it":                 disk(api.DiskState_DISK_STATE_SLOW),
		"/d of n1 is read-only|Make it writable":      disk(api.DiskState_DISK_STATE_READ_ONLY),
		"/d of n1 is hung|Check the disk":             disk(api.DiskState_DISK_STATE_HUNG),
		"/d of n1 is missing|Mount it":                disk(api.DiskState_DISK_STATE_MISSING),
		"/d of n1 is failed|Mount a blank":            disk(api.DiskState_DISK_STATE_FAILED),
		"A disk has failed in: n1|restart the datano": func(s *situation) { s.node.Disks = nil; s.node.FailedDirs = []string{"/d"} },
	} {
		s := quietSituation()
		change(s)
		expectOneWarning(t, warningsOf(s.status, s.clusterFacts), words)
	}
}

func expectOneWarning(t *testing.T, got []string, words string) {
	t.Helper()
	if len(got) != 1 || slices.ContainsFunc(strings.Split(words, "|"), func(word string) bool { return !strings.Contains(got[0], word) }) {
		t.Errorf("want %q, got %q", words, got)
	}
}

func TestEachTroubleOfAMemberHasOneWarning(t *testing.T) {
	for words, c := range map[string]struct {
		members int
		change  func(*api.DescribeResponse)
	}{
		"b at |does not answer|one more metaserver fails|meta remove b": {3, func(d *api.DescribeResponse) { d.Self = nil }},
		"does not answer|can lose only 1 metaserver more":               {5, func(d *api.DescribeResponse) { d.Self.Id = "z" }},
		"b is hung|one more metaserver fails":                           {3, func(d *api.DescribeResponse) { d.Disk = api.DiskState_DISK_STATE_HUNG }},
		"b takes seconds":                                               {3, func(d *api.DescribeResponse) { d.Disk = api.DiskState_DISK_STATE_SLOW }},
		"b is mending itself|rot":                                       {3, func(d *api.DescribeResponse) { d.Damage = "rot" }},
		"b has mended itself: rot":                                      {3, func(d *api.DescribeResponse) { d.Mended = "rot" }},
		"two metaservers|meta add":                                      {2, func(*api.DescribeResponse) {}},
	} {
		var members []*api.Member
		var described []*api.DescribeResponse
		for _, id := range []string{"a", "b", "c", "d", "e"}[:c.members] {
			members = append(members, &api.Member{Id: id})
			described = append(described, &api.DescribeResponse{Self: &api.Member{Id: id, Reachable: true}})
		}
		c.change(described[1])
		expectOneWarning(t, reportOnMembers("a", members, described).warnings, words)
	}
}

func TestAMetaserverStopsWithTheNodesOfItsMachine(t *testing.T) {
	config := &state.ClusterConfig{Nodes: map[string]*api.Node{"a": {Address: "one:7400"}, "b": {Address: "one:7401"}, "c": {Address: "two:7400"}}}
	members := []*api.MetaserverStatus{{Id: "m1", Address: "one:7300"}, {Id: "c", Address: "10.0.0.2:7300"}}
	for nodes, want := range map[string]string{"a": "", "a b": "m1", "c": "c"} {
		if got := strings.Join(membersStopped(config, members, nil, strings.Fields(nodes)), " "); got != want {
			t.Errorf("%q stop with %q", got, nodes)
		}
	}
}

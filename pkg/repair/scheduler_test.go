package repair

import (
	"fmt"
	"slices"
	"testing"
)

func evenCluster(racks, nodes int) *Cluster {
	var all []Node
	for r := range racks {
		for n := range nodes {
			all = append(all, Node{ID: fmt.Sprintf("r%dn%d", r, n), Rack: fmt.Sprint("r", r), Writable: true})
		}
	}
	return NewCluster(all)
}

func pull(id uint64, margin int, target string, helpers ...string) Job {
	root := Vertex{Node: target}
	for _, helper := range helpers {
		root.Children = append(root.Children, Vertex{Node: helper})
	}
	return Job{ID: id, Margin: margin, BlockBytes: 1 << 20, Plan: Plan{Steps: []Step{{Root: root}}}}
}

func idsOf(jobs []Job) (ids []uint64) {
	for _, j := range jobs {
		ids = append(ids, j.ID)
	}
	return ids
}

func TestAFullLinkHoldsUpOnlyItsOwnJobs(t *testing.T) {
	c, s := evenCluster(4, 3), NewScheduler()
	for id := range uint64(20) {
		s.Add(c, pull(id, 1, "r1n0", "r0n0"))
	}
	s.Add(c, pull(100, 1, "r3n0", "r2n0"))
	started := idsOf(s.Start(1))
	if len(started) != minRackStreams*3/2+1 || !slices.Contains(started, 100) {
		t.Fatalf("started %v, want job 100 and the most that a link that is behind may run", started)
	}
	if more := s.Start(1); len(more) != 0 {
		t.Fatalf("started %v with no room", idsOf(more))
	}
	s.Finish(0)
	if more := s.Start(1); len(more) != 1 {
		t.Fatalf("one job ended and %d started", len(more))
	}
}

func TestLinksFillToTheShareAskedFor(t *testing.T) {
	c, s := evenCluster(2, 3), NewScheduler()
	for id := range uint64(20) {
		s.Add(c, pull(id, 1, "r1n0", "r0n0"))
	}
	if got := []int{len(s.Start(0)), len(s.Start(0.5)), len(s.Start(1))}; !slices.Equal(got, []int{1, minRackStreams/2 - 1, minRackStreams / 2}) {
		t.Errorf("started %v", got)
	}
}

func TestSaferStripesLeaveTheLinksOfEndangeredOnes(t *testing.T) {
	c, s := evenCluster(6, 3), NewScheduler()
	for id := range uint64(40) {
		s.Add(c, pull(id, 2, "r1n0", "r0n0"))
	}
	s.Add(c, pull(49, 2, "r5n1", "r4n1"))
	s.Start(1)
	s.Add(c, pull(50, 2, "r2n0", "r3n0"))
	s.Add(c, pull(51, 2, "r4n0", "r5n0"))
	s.Add(c, pull(99, 0, "r2n1", "r0n1"))
	if got := idsOf(s.Start(1)); !slices.Equal(got, []uint64{51}) {
		t.Fatalf("started %v, want only the job that shares no link with the endangered one", got)
	}
	s.Finish(0)
	if got := idsOf(s.Start(1)); !slices.Equal(got, []uint64{99, 50}) {
		t.Fatalf("started %v, want the endangered job first", got)
	}
}

func TestPacesAddUpToTheBudget(t *testing.T) {
	c, s := evenCluster(3, 3), NewScheduler()
	s.Add(c, pull(1, 1, "r0n0", "r1n0", "r2n0"))
	s.Add(c, pull(2, 1, "r0n1", "r1n1"))
	s.Add(c, pull(3, 1, "r2n1", "r2n2"))
	s.Start(1)
	budget := func(Link) int64 { return 900 }
	if got := []int64{s.Pace(1, budget), s.Pace(2, budget), s.Pace(3, budget)}; !slices.Equal(got, []int64{300, 300, 0}) {
		t.Errorf("paces %v, want a third each for the streams into r0 and none inside a rack", got)
	}
	if got := s.Pace(1, func(Link) int64 { return 0 }); got != 0 {
		t.Errorf("pace %d with no limit", got)
	}
}

func TestWithdrawnJobsNeverStart(t *testing.T) {
	c, s := evenCluster(2, 1), NewScheduler()
	s.Add(c, pull(1, 1, "r0n0", "r1n0"))
	s.Add(c, pull(2, 1, "r0n0", "r1n0"))
	withdrawn := idsOf(s.Withdraw(func(j Job) bool { return j.ID == 1 }))
	if started := idsOf(s.Start(1)); !slices.Equal(withdrawn, []uint64{1}) || !slices.Equal(started, []uint64{2}) || s.Waiting() != 0 {
		t.Errorf("withdrew %v and started %v", withdrawn, started)
	}
}

func TestEveryDiskOfANodeGetsAFewStreams(t *testing.T) {
	const disks = 12
	c, s := NewCluster([]Node{{ID: "a", Rack: "r", Disks: disks}, {ID: "b", Rack: "r", Disks: disks}}), NewScheduler()
	// In their order of arrival, the first disk would take every stream of the node.
	for id := range uint64(disks * 50) {
		j := pull(id, 1, "b", "a")
		j.Plan.Steps[0].Root.Children[0].Blocks = []int{0}
		j.Disks = []uint64{1 + id/50}
		s.Add(c, j)
	}
	streams := map[uint64]int{}
	for _, j := range s.Start(1) {
		streams[j.Disks[0]]++
	}
	for disk := range uint64(disks) {
		if streams[disk+1] != minDiskStreams {
			t.Fatalf("the disks have %v streams", streams)
		}
	}
}

package page

import (
	"fmt"
	"time"

	"github.com/d3store/d3store/api"
)

const (
	mib = 1 << 20
	gib = 1 << 30

	awkwardName = `<b>&"`
)

// healthy lists its nodes backwards, so that the page must sort them.
func healthy(racks, nodes int) *api.StatusResponse {
	status := &api.StatusResponse{
		Health: "ok", Summary: "All 5,040 stripes are whole.", Leader: "m1", Cluster: "5f3a9c0e71d2b846",
		Stripes: &api.StripeCounts{Total: 5040}, Objects: 12345, ObjectBytes: 472 * gib,
		Layout: &api.Layout{Code: "rs-6-3", Placement: "d3", BlockBytes: 16 * mib, Survives: "survives the loss of any 3 nodes"},
	}
	for i := racks*nodes - 1; i >= 0; i-- {
		status.Nodes = append(status.Nodes, &api.NodeStatus{
			Id: fmt.Sprintf("r%dn%d", i/nodes, i%nodes), Rack: fmt.Sprintf("r%d", i/nodes), Address: "node.example:7400",
			State: "up", Alive: true, InLayout: true,
			Blocks: 1890, Bytes: 30 * gib, CapacityBytes: 100 * gib, FreeBytes: 70 * gib,
		})
	}
	return status
}

// repairing has lost r0n0. Every other link carries 4 GiB each way, but for
// r1's uplink, which carries 5.
func repairing(racks, nodes int) *api.StatusResponse {
	status := healthy(racks, nodes)
	status.Health, status.Summary = "degraded", "1,134 stripes are degraded, and being repaired."
	status.Stripes.Degraded = 1134
	lost := status.Nodes[len(status.Nodes)-1]
	lost.State, lost.Alive, lost.FreeBytes = "failed", false, 0
	status.Repair = &api.RepairStatus{
		Running: 14, Queued: 1120, DoneBytes: 12 * gib, LeftBytes: 18 * gib,
		BytesPerSecond: 100 * mib, SecondsLeft: 184, Imbalance: 0.23,
		Links: []*api.Link{{Rack: "r0"}},
	}
	for i := 1; i < racks; i++ {
		status.Repair.Links = append(status.Repair.Links, &api.Link{
			Rack: fmt.Sprintf("r%d", i), Surviving: true,
			UpBytes: 4 * gib, DownBytes: 4 * gib, UpBytesPerSecond: 112.5 * mib, DownBytesPerSecond: 98 * mib,
		})
	}
	status.Repair.Links[1].UpBytes = 5 * gib
	return status
}

// sick refuses writes. It has sick disks, a rack in maintenance and a metaserver that hangs.
func sick() *api.StatusResponse {
	status := healthy(4, 3)
	status.Level = 2
	status.Health = "degraded"
	status.Summary = "All data is readable, but 3,780 stripes are missing blocks."
	status.Stripes.Degraded = 3780
	status.Survives = "survives the loss of any 1 node"
	status.Warnings = []string{"Writes are refused: too few nodes can take a block."}
	status.Metaservers = []*api.MetaserverStatus{{Id: "m1", State: "leader"}, {Id: "m2", State: "follower"}, {Id: "m3", State: "hung"}}
	for _, n := range status.Nodes[:3] {
		n.State = "down"
		n.Alive = false
		n.MaintenanceNanos = int64(40 * time.Minute)
		n.Disks = []*api.DiskStatus{{Path: "/srv/disk1/d3", State: api.DiskState_DISK_STATE_SLOW}}
	}
	status.Nodes[4].Disks = []*api.DiskStatus{
		{Path: "/srv/disk1/d3", State: api.DiskState_DISK_STATE_FULL},
		{Path: "/srv/disk2/d3", State: api.DiskState_DISK_STATE_HUNG, Problem: "a call has had no answer"},
	}
	status.Nodes[9].Disks = []*api.DiskStatus{
		{Path: "/srv/disk1/d3", State: api.DiskState_DISK_STATE_READ_ONLY},
		{Path: awkwardName, State: api.DiskState_DISK_STATE_MISSING, Problem: awkwardName},
	}
	return status
}

// troubled has every kind of bad news, and markup wherever a user's text goes.
func troubled() *api.StatusResponse {
	status := repairing(4, 3)
	status.Health, status.Summary, status.Leader = "unreadable", "2 stripes cannot be read: "+awkwardName, awkwardName
	status.Warnings = []string{`<img src="x" onerror="alert(1)"> has a failed disk; replace it.`}
	status.Stripes.Unreadable, status.Stripes.Misplaced = 2, 17
	status.Repair.Stuck, status.Repair.Waiting, status.Repair.LastError = 2, 40, "dial "+awkwardName+": connection refused"
	status.Repair.Links[3].Rack = awkwardName
	nodes := status.Nodes
	for _, n := range nodes[:3] {
		n.Rack = awkwardName
	}
	nodes[0].Id, nodes[0].Address = `"><script>alert(1)</script>`, awkwardName
	nodes[1].Id = "a-node-whose-name-is-as-long-as-the-rules-allow.rack.example.org"
	nodes[3].State, nodes[3].Alive = "down", false
	nodes[4].State = "draining"
	nodes[5].FailedDirs = []string{"/srv/disk2"}
	nodes[6].Full, nodes[6].FreeBytes = true, gib
	nodes[7].InLayout = false
	return status
}

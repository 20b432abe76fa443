package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
)

// fixedLeader always gives the same status.
type fixedLeader struct {
	oldMember
	status *api.StatusResponse
}

func (l *fixedLeader) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return l.status, nil
}

func serveStatus(t *testing.T, status *api.StatusResponse) shell {
	leader := &fixedLeader{status: status}
	return serve(t, leader, &leader.address)
}

// sickStatus has a hung disk, a node that is down in maintenance, and a datanode of the
// first release that has lost a disk.
func sickStatus() *api.StatusResponse {
	sound := &api.DiskStatus{Path: "/a", State: api.DiskState_DISK_STATE_OK}
	return &api.StatusResponse{
		Level: 2, Health: "degraded", Summary: "Some blocks are missing.", Leader: "m1",
		Layout:      &api.Layout{Code: "rs-6-3", Placement: "d3", BlockBytes: 1 << 20, Survives: "survives 3 nodes"},
		Survives:    "survives 1 node",
		Metaservers: []*api.MetaserverStatus{{Id: "m1", Address: "a:1", State: "leader"}, {Id: "m2", Address: "b:1", State: "down"}},
		Nodes: []*api.NodeStatus{
			{Id: "r0n0", Rack: "r0", State: "up", Alive: true, InLayout: true, Address: "a:2", FailedDirs: []string{"/c"}, Disks: []*api.DiskStatus{
				sound,
				{Path: "/b", State: api.DiskState_DISK_STATE_HUNG, StateNanos: int64(time.Minute), Problem: "no answer"},
				{Path: "/c", State: api.DiskState_DISK_STATE_MISSING},
			}},
			{Id: "r0n1", Rack: "r0", State: "down", InLayout: true, Address: "b:2", Disks: []*api.DiskStatus{sound}, MaintenanceNanos: int64(time.Hour)},
			{Id: "r1n0", Rack: "r1", State: "up", Alive: true, InLayout: true, Address: "c:2", FailedDirs: []string{"/d"}},
		},
	}
}

func TestStatusShowsWhatIsSick(t *testing.T) {
	t.Parallel()
	s := serveStatus(t, sickStatus())
	expectText(t, s.ok("status"), `Health   degraded: Some blocks are missing.
Writes   refused
Leader   m1
Others   m2 down
Layout   rs-6-3, d3 placement, blocks of up to 1 MiB
Safety   survives 1 node.
`, `
RACK  NODE  STATE  BLOCKS  STORED  FREE  DISKS  ADDRESS
r0    r0n0  up     0       0 B     0 B   1/3    a:2      /b hung, /c missing
r0    r0n1  down   0       0 B     -     -      b:2      in maintenance for 1h
r1    r1n0  up     0       0 B     0 B   -      c:2      lost /d
`)
	expectText(t, s.ok("status", "--json"),
		`"writable":false`, `"survives":"survives 1 node"`, `"maintenance_seconds":3600`, `"disks":[]`,
		`"metaservers":[{"id":"m1","address":"a:1","state":"leader"},{"id":"m2","address":"b:1","state":"down"}]`,
		`{"path":"/b","state":"hung","seconds":60,"problem":"no answer",`)
}

func TestEveryDiskStateIsSpelled(t *testing.T) {
	var names []string
	for state := range api.DiskState(len(api.DiskState_name) + 1) {
		names = append(names, diskToJSON(&api.DiskStatus{State: state}).State)
	}
	if got, want := strings.Join(names, " "), "unknown ok full slow read-only hung missing failed unknown"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnOldLeaderSaysNothingOfWrites(t *testing.T) {
	t.Parallel()
	s := serveStatus(t, &api.StatusResponse{Health: "ok", Layout: &api.Layout{Survives: "survives 3 nodes"}})
	text := s.ok("status", "--check") + s.ok("status", "--check", "--json")
	expectText(t, text, "Safety   survives 3 nodes.", `"survives":"survives 3 nodes","metaservers":[]`)
	if strings.Contains(strings.ToLower(text), "writ") {
		t.Errorf("status printed:\n%s", text)
	}
}

func TestStatusCheck(t *testing.T) {
	t.Parallel()
	expectText(t, serveStatus(t, &api.StatusResponse{Level: 2, Health: "ok", Writable: true}).ok("status", "--check"), "Writes   accepted")
	for want, status := range map[string]*api.StatusResponse{
		"the health is degraded\n":                           {Health: "degraded"},
		"status has 1 warning\n":                             {Health: "ok", Warnings: []string{"a"}},
		"the health is unreadable, and status has 2 warning": {Health: "unreadable", Warnings: []string{"a", "b"}},
	} {
		s := serveStatus(t, status)
		if plain, checked := s.ok("status"), s.fails(1, want, "status", "--check"); checked != plain {
			t.Errorf("with --check it printed %q, and without it %q", checked, plain)
		}
		if got := decode[statusJSON](t, s.fails(1, want, "status", "--check", "--json")); got.Health != status.Health {
			t.Errorf("got %+v", got)
		}
	}
}

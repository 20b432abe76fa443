package observe

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
)

func listening(t *testing.T, ready func() error) *Monitor {
	t.Helper()
	m := New()
	t.Cleanup(m.Close)
	if err := m.Listen("127.0.0.1:0", ready); err != nil {
		t.Fatal(err)
	}
	return m
}

func expect(t *testing.T, m *Monitor, path string, code int, parts ...string) string {
	t.Helper()
	response, err := http.Get("http://" + m.Address() + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != code {
		t.Fatalf("%s: HTTP %d, want %d: %s %v", path, response.StatusCode, code, body, err)
	}
	for _, part := range parts {
		if !strings.Contains(string(body), part) {
			t.Errorf("%s lacks %q", path, part)
		}
	}
	return string(body)
}

func TestHealthDoesNotDependOnReadiness(t *testing.T) {
	var ready atomic.Bool
	m := listening(t, func() error {
		if ready.Load() {
			return nil
		}
		return errors.New("no leader yet")
	})
	expect(t, m, "/healthz", http.StatusOK)
	expect(t, m, "/readyz", http.StatusServiceUnavailable, "no leader yet")
	ready.Store(true)
	expect(t, m, "/readyz", http.StatusOK)
	expect(t, m, "/", http.StatusNotFound)
}

func TestPortIsHeldFromListenToClose(t *testing.T) {
	first, second := listening(t, nil), New()
	defer second.Close()
	address := first.Address()
	if err := second.Listen(address, nil); err == nil || !strings.Contains(err.Error(), "--http") || second.Address() != "" {
		t.Fatalf("listening on a taken port gave %v and the address %q", err, second.Address())
	}
	first.Close()
	if err := second.Listen(address, nil); err != nil || first.Address() != "" {
		t.Fatalf("after Close: %v, and the address %q", err, first.Address())
	}
}

type admin struct{ api.UnimplementedAdminServer }

func (admin) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return &api.StatusResponse{}, nil
}

func (admin) Backup(*api.BackupRequest, grpc.ServerStreamingServer[api.BackupResponse]) error {
	return context.DeadlineExceeded
}

func TestRequestsAreCountedByMethodAndCode(t *testing.T) {
	m := listening(t, nil)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(m.ServerOptions()...)
	api.RegisterAdminServer(server, admin{})
	go func() { _ = server.Serve(l) }()
	defer server.Stop()
	conn, err := grpc.NewClient(l.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	client := api.NewAdminClient(conn)
	for range 2 {
		if _, err := client.Status(t.Context(), &api.StatusRequest{}); err != nil {
			t.Fatal(err)
		}
	}
	stream, err := client.Backup(t.Context(), &api.BackupRequest{})
	if err == nil {
		_, err = stream.Recv()
	}
	if status.Code(err) != codes.DeadlineExceeded {
		t.Fatal(err)
	}
	expect(t, m, "/metrics", http.StatusOK,
		`d3store_requests_total{code="OK",method="Admin/Status"} 2`,
		`d3store_requests_total{code="DeadlineExceeded",method="Admin/Backup"} 1`,
		`d3store_request_seconds_count{method="Admin/Status"} 2`)
}

func TestOnlyTheLeaderExportsTheCluster(t *testing.T) {
	var leading atomic.Bool
	m := listening(t, nil)
	m.Gauge("meta_leader", "Help.", func() float64 { return oneIf(leading.Load()) })
	m.Counter("things_total", "Help.", func() float64 { return 7 })
	m.WatchCluster(func(context.Context) (*api.StatusResponse, error) {
		return &api.StatusResponse{
			Summary: "One node has failed.",
			Nodes: []*api.NodeStatus{
				{Rack: "r0", State: "failed", CapacityBytes: 100, Bytes: 5},
				{Rack: `<b>&"`, State: "up", CapacityBytes: 200, FreeBytes: 150, Bytes: 6},
			},
			Stripes: &api.StripeCounts{Total: 10, Degraded: 3, Unreadable: 1},
			Repair:  &api.RepairStatus{Rebuilt: &api.Work{UpBytes: map[string]int64{`<b>&"`: 42, "removed": 9}}},
		}, nil
	}, leading.Load)

	expect(t, m, "/", http.StatusOK, "One node has failed.")
	body := expect(t, m, "/metrics", http.StatusOK, "d3store_meta_leader 0", "d3store_things_total counter\nd3store_things_total 7")
	if strings.Contains(body, "d3store_cluster_") {
		t.Errorf("a follower exports the cluster:\n%s", body)
	}
	leading.Store(true)
	expect(t, m, "/metrics", http.StatusOK,
		"d3store_cluster_capacity_bytes 200", "d3store_cluster_free_bytes 150", "d3store_cluster_stored_bytes 11",
		`d3store_cluster_nodes{state="failed"} 1`, `d3store_cluster_nodes{state="down"} 0`,
		`d3store_cluster_stripes{health="ok"} 7`, `d3store_cluster_stripes{health="degraded"} 2`, `d3store_cluster_stripes{health="unreadable"} 1`,
		`d3store_repair_link_bytes_total{direction="up",kind="rebuild",rack="<b>&\""} 42`,
		`d3store_repair_link_bytes_total{direction="up",kind="rebuild",rack="removed"} 9`,
		`d3store_repair_link_bytes_total{direction="down",kind="move",rack="r0"} 0`)
}

func TestSickDisksAndMetaserversAreCounted(t *testing.T) {
	m := listening(t, nil)
	disks := []*api.DiskStatus{{State: api.DiskState_DISK_STATE_OK}, {State: api.DiskState_DISK_STATE_READ_ONLY}}
	m.WatchCluster(func(context.Context) (*api.StatusResponse, error) {
		return &api.StatusResponse{
			Writable:    true,
			Metaservers: []*api.MetaserverStatus{{State: "leader"}, {State: "hung"}},
			Nodes: []*api.NodeStatus{
				{State: "up", Alive: true, Disks: disks},
				{State: "down", Disks: disks, MaintenanceNanos: 1},
			},
		}, nil
	}, func() bool { return true })
	expect(t, m, "/metrics", http.StatusOK, "d3store_cluster_writable 1",
		`d3store_cluster_disks{state="ok"} 1`, `d3store_cluster_disks{state="read-only"} 1`, `d3store_cluster_disks{state="hung"} 0`,
		`d3store_cluster_metaservers{state="hung"} 1`, `d3store_cluster_metaservers{state="down"} 0`,
		`d3store_cluster_maintenance_nodes{state="down"} 1`, `d3store_cluster_maintenance_nodes{state="up"} 0`)
}

func TestScrapeOutlivesAFailedStatus(t *testing.T) {
	m := listening(t, nil)
	m.WatchCluster(func(context.Context) (*api.StatusResponse, error) { return nil, errors.New("no quorum") }, func() bool { return true })
	expect(t, m, "/metrics", http.StatusOK, "d3store_cluster_status_ok 0", "go_goroutines")
	expect(t, m, "/", http.StatusServiceUnavailable, "no quorum")
}

func TestStatusIsFetchedOncePerLifetime(t *testing.T) {
	var now time.Time
	calls := 0
	cache := &statusCache{lifetime: t.Context(), now: func() time.Time { return now }}
	cache.fetch = func(ctx context.Context) (*api.StatusResponse, error) {
		if _, ok := ctx.Deadline(); !ok {
			t.Error("the call has no deadline")
		}
		calls++
		return nil, errors.New("failures are kept too")
	}
	for i, want := range []int{1, 1, 2, 2, 3} {
		if _, err := cache.get(); err == nil || calls != want {
			t.Errorf("after %d half-lifetimes: %d calls and error %v, want %d", i, calls, err, want)
		}
		now = now.Add(statusLifetime / 2)
	}
}

package meta

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/placement"
)

const scaleCluster = "0123456789abcdef0123456789abcdef"

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// fakeNode stands for all 24 datanodes: a million stripes are 144 TB.
type fakeNode struct {
	api.UnimplementedDatanodeServer
	firstRebuild atomic.Pointer[time.Time]
}

func (n *fakeNode) Rebuild(stream grpc.BidiStreamingServer[api.RebuildRequest, api.RebuildResponse]) error {
	n.firstRebuild.CompareAndSwap(nil, new(time.Now()))
	if _, err := stream.Recv(); err != nil {
		return err
	}
	time.Sleep(100 * time.Millisecond) // About what a block takes on 10 Gb/s links.
	return stream.Send(&api.RebuildResponse{Disks: []uint64{1}})
}

// BenchmarkMillionStripes fails a node under a metaserver process that holds a
// million stripes of rs-6-3 on 8 racks of 3.
func BenchmarkMillionStripes(b *testing.B) {
	listener, err := transport.Listen("127.0.0.1:0", nil, false)
	must(b, err)
	fake, server := &fakeNode{}, transport.NewServer(listener, nil, nil)
	api.RegisterDatanodeServer(server, fake)
	go func() { _ = server.Serve() }()
	defer server.Stop(0)

	dir, address, httpAddress := b.TempDir(), freeAddress(b), freeAddress(b)
	nodes := writeScaleBackup(b, dir, listener.Addr().String(), 1_000_000)
	must(b, exec.Command("go", "build", "-o", dir, "github.com/d3store/d3store/cmd/metaserver").Run())
	process := exec.CommandContext(b.Context(), filepath.Join(dir, "metaserver"), "--id", "m1", "--dir", filepath.Join(dir, "m1"),
		"--listen", address, "--http", httpAddress, "--restore", filepath.Join(dir, "backup"))
	must(b, process.Start())
	b.Cleanup(func() { _ = process.Wait() })
	pool := transport.NewPool(nil)
	defer pool.Close()
	conn := leader.New([]string{address}, pool)
	go beatFor(b.Context(), api.NewFleetClient(conn), nodes)

	admin := api.NewAdminClient(conn)
	await.NoError(b, func() error {
		status, err := admin.Status(b.Context(), &api.StatusRequest{})
		if err != nil {
			return err
		}
		if status.Surveying || status.Health != "ok" || status.Stripes.Total != 1_000_000 {
			return fmt.Errorf("the cluster is not up: %v", status)
		}
		return nil
	})
	began := time.Now()
	_, err = admin.FailNodes(b.Context(), &api.FailNodesRequest{Ids: []string{"r0n0"}})
	must(b, err)
	var slowest, surveyed time.Duration
	var heap float64
	for time.Since(began) < 15*time.Second {
		asked := time.Now()
		status, err := admin.Status(b.Context(), &api.StatusRequest{})
		must(b, err)
		slowest, heap = max(slowest, time.Since(asked)), max(heap, heapOf(b, httpAddress))
		if surveyed == 0 && !status.Surveying {
			surveyed = time.Since(began)
		}
		time.Sleep(50 * time.Millisecond)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(fake.firstRebuild.Load().Sub(began).Seconds()*1000, "ms-to-first-rebuild")
	b.ReportMetric(surveyed.Seconds()*1000, "ms-to-full-count")
	b.ReportMetric(slowest.Seconds()*1000, "ms-slowest-status")
	b.ReportMetric(heap/(1<<20), "MiB-peak-heap")
}

func freeAddress(b *testing.B) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	defer listener.Close()
	return listener.Addr().String()
}

func heapOf(b *testing.B, address string) float64 {
	response, err := http.Get("http://" + address + "/metrics")
	must(b, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(b, err)
	bytes, err := strconv.ParseFloat(string(regexp.MustCompile(`\ngo_memstats_heap_inuse_bytes (\S+)`).FindSubmatch(text)[1]), 64)
	must(b, err)
	return bytes
}

func beatFor(ctx context.Context, fleet api.FleetClient, nodes []placement.Node) {
	for pause.For(ctx, 500*time.Millisecond) {
		for _, node := range nodes {
			caller := &api.Caller{Cluster: scaleCluster, Node: node.ID}
			_, _ = fleet.Heartbeat(ctx, &api.HeartbeatRequest{Caller: caller, Disks: []uint64{1}, FreeBytes: 1 << 40})
		}
	}
}

// writeScaleBackup runs the commands of real puts on a state with no Raft under it.
func writeScaleBackup(b *testing.B, dir, nodeAddress string, stripes int) (nodes []placement.Node) {
	db, err := state.Open(filepath.Join(dir, "scratch.db"))
	must(b, err)
	defer db.Close()
	var index uint64
	apply := func(commands ...*record.Command) []*record.Result {
		var entries []state.Entry
		for _, command := range commands {
			data, err := proto.Marshal(command)
			must(b, err)
			index++
			entries = append(entries, state.Entry{Index: index, Data: data})
		}
		results, _, err := db.Apply(entries)
		must(b, err)
		for _, result := range results {
			must(b, state.Decode(result, nil))
		}
		return results
	}
	apply(&record.Command{Format: level.Newest, Change: &record.Command_Found{Found: &record.Found{Cluster: scaleCluster, Incarnation: 1}}},
		&record.Command{Change: &record.Command_CreateBucket{CreateBucket: &api.CreateBucketRequest{Name: "b"}}})
	for i := range 24 {
		node := &api.Node{Id: fmt.Sprintf("r%dn%d", i/3, i%3), Rack: fmt.Sprint("r", i/3), Address: nodeAddress, Disks: []uint64{1}}
		apply(&record.Command{Change: &record.Command_Register{Register: node}})
		nodes = append(nodes, placementNode(node))
	}
	code, _ := codec.RS(6, 3)
	layout, err := placement.New(code, nodes, placement.D3)
	must(b, err)
	encoded, err := layout.MarshalBinary()
	must(b, err)
	apply(&record.Command{Change: &record.Command_Reshape{Reshape: &record.Reshape{
		ShapeVersion: db.ClusterConfig().Version, CurrentCode: "rs-6-3", Layouts: []*record.Layout{{Code: "rs-6-3", BlockBytes: 16 << 20, Placement: encoded}},
	}}})
	const batch = 1000
	for done := 0; done < stripes; done += batch {
		commands := make([]*record.Command, batch)
		for i := range commands {
			commands[i] = &record.Command{Change: &record.Command_Reserve{Reserve: &api.ReserveRequest{}}}
		}
		for i, result := range apply(commands...) {
			reserved := &api.ReserveResponse{}
			must(b, state.Decode(result, reserved))
			stripe := reserved.Stripe
			for _, node := range layout.Home(stripe.Position) {
				stripe.Blocks = append(stripe.Blocks, &api.Block{Node: node, Disk: 1, Crc32C: 1})
			}
			commands[i].Change = &record.Command_Commit{Commit: &api.CommitRequest{Lease: reserved.Lease, Stripes: []*api.Stripe{stripe}, Puts: []*api.Put{{
				Bucket: "b", Object: &api.Object{Key: fmt.Sprintf("%08d", done+i), Size: stripe.Length},
				Extents: []*api.Extent{{Stripe: stripe.Id, Length: stripe.Length}},
			}}}}
		}
		apply(commands...)
	}
	file, err := os.Create(filepath.Join(dir, "backup"))
	must(b, err)
	defer file.Close()
	must(b, db.View(func(tx *state.Tx) error { return writeBackup(file, tx.Level, tx) }))
	return nodes
}

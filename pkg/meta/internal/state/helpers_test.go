package state

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/placement"
)

const (
	testCode    = "rs-2-2"
	stripeBytes = 2000
	// Every node has one disk, with this id.
	testDisk = 1
	grace    = 10 * time.Minute

	keep    = api.Verdict_VERDICT_UNSPECIFIED
	discard = api.Verdict_VERDICT_DEAD
	later   = api.Verdict_VERDICT_LATER
	offer   = api.Verdict_VERDICT_OFFER
)

// rig plays the leader of four racks of two nodes, with one bucket, "b".
type rig struct {
	*testing.T
	db    *DB
	level uint32 // of its entries
	log   []Entry
	clock time.Duration
	wall  time.Duration // how far the wall clock is out
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openAt(t *testing.T, path string) *DB {
	t.Helper()
	db, err := Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func testNodes(racks int) (nodes []placement.Node) {
	for i := range 2 * racks {
		nodes = append(nodes, placement.Node{ID: fmt.Sprint("n", i), Rack: fmt.Sprint("r", i/2)})
	}
	return nodes
}

func layoutOn(t *testing.T, racks int) *record.Layout {
	code, err := codec.Parse(testCode)
	must(t, err)
	layout, err := placement.New(code, testNodes(racks), placement.D3)
	must(t, err)
	stored, err := layout.MarshalBinary()
	must(t, err)
	return &record.Layout{Code: testCode, BlockBytes: stripeBytes / 2, Placement: stored}
}

func newRig(t *testing.T) *rig { return newRigAt(t, level.Newest) }

func newRigAt(t *testing.T, clusterLevel uint32) *rig {
	t.Parallel()
	r := &rig{T: t, level: clusterLevel, db: openAt(t, filepath.Join(t.TempDir(), "state.db"))}
	r.entry("", &record.Found{Cluster: "c", Incarnation: 7})
	r.entry("", &api.CreateBucketRequest{Name: "b"})
	for _, node := range testNodes(4) {
		r.entry("", &api.Node{Id: node.ID, Rack: node.Rack, Disks: []uint64{testDisk}})
	}
	_, _, err := r.db.Apply(r.log)
	must(t, err)
	r.reshape(&record.Reshape{Layouts: []*record.Layout{layoutOn(t, 4)}, CurrentCode: testCode})
	return r
}

// entry logs the command that has change as its one field of that type.
func (r *rig) entry(request string, change proto.Message) Entry {
	command := &record.Command{Format: r.level, Request: []byte(request), Clock: int64(r.clock), UnixNano: int64(r.wall) + int64(len(r.log))}
	fields := command.ProtoReflect().Descriptor().Oneofs().Get(0).Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); field.Message() == change.ProtoReflect().Descriptor() {
			proto.Merge(command.ProtoReflect().Mutable(field).Message().Interface(), change)
		}
	}
	data, err := proto.Marshal(command)
	must(r.T, err)
	r.log = append(r.log, Entry{Index: uint64(len(r.log) + 1), Data: data})
	return r.log[len(r.log)-1]
}

func (r *rig) send(request string, change, response proto.Message) error {
	r.Helper()
	results, _, err := r.db.Apply([]Entry{r.entry(request, change)})
	if err != nil {
		r.Fatalf("%T would stop every member: %v", change, err)
	}
	return Decode(results[0], response)
}

func (r *rig) do(change, response proto.Message) {
	r.Helper()
	must(r.T, r.send("", change, response))
}

func (r *rig) refused(change proto.Message, reason api.Reason) {
	r.Helper()
	if err := r.send("", change, nil); fault.Reason(err) != reason {
		r.Fatalf("%T: got %v, want %v", change, err, reason)
	}
}

func read[T any](r *rig, get func(*Tx) T) (value T) {
	r.Helper()
	must(r.T, r.db.View(func(tx *Tx) error {
		value = get(tx)
		return nil
	}))
	return value
}

func (r *rig) stripe(id uint64) *api.Stripe {
	return read(r, func(tx *Tx) *api.Stripe { return tx.Stripe(id) })
}

func (r *rig) reshape(change *record.Reshape) {
	r.Helper()
	change.ShapeVersion = r.db.ClusterConfig().Version
	r.do(change, nil)
}

func (r *rig) wait(d time.Duration) {
	r.clock += d
	r.do(&record.Tick{}, nil)
}

// write reserves a stripe, and returns the commit that makes it the keys' content.
func (r *rig) write(keys ...string) *api.CommitRequest {
	r.Helper()
	reserved := &api.ReserveResponse{}
	r.do(&api.ReserveRequest{}, reserved)
	stripe := reserved.Stripe
	for i, node := range r.db.ClusterConfig().Current.Home(stripe.Position) {
		stripe.Blocks = append(stripe.Blocks, &api.Block{Node: node, Disk: testDisk, Crc32C: uint32(100 + i)})
	}
	commit := &api.CommitRequest{Lease: reserved.Lease, Stripes: []*api.Stripe{stripe}}
	for i, key := range keys {
		commit.Puts = append(commit.Puts, &api.Put{
			Bucket: "b", Object: &api.Object{Key: key, Size: 1}, Extents: []*api.Extent{{Stripe: stripe.Id, Offset: int64(i), Length: 1}},
		})
	}
	return commit
}

func (r *rig) put(keys ...string) *api.Stripe {
	r.Helper()
	commit := r.write(keys...)
	r.do(commit, nil)
	return r.stripe(commit.Stripes[0].Id)
}

func (r *rig) remove(keys ...string) { r.do(&api.DeleteObjectsRequest{Bucket: "b", Keys: keys}, nil) }

// spare returns a node in a rack that has no block of the stripe.
func (r *rig) spare(stripe *api.Stripe) string {
	nodes := r.db.ClusterConfig().Nodes
	for _, node := range testNodes(4) {
		if !slices.ContainsFunc(stripe.Blocks, func(b *api.Block) bool { return nodes[b.Node].GetRack() == node.Rack }) {
			return node.ID
		}
	}
	r.Fatal("no rack is spare")
	return ""
}

// startMove reserves a move, and returns the outcome of its success.
func (r *rig) startMove(stripe *api.Stripe, index uint32, to string) *record.Outcome {
	reserved := &record.ReservedMoves{}
	r.do(&record.ReserveMoves{Reservations: []*record.Reservation{{Stripe: stripe.Id, FromEpoch: stripe.Epoch}}}, reserved)
	return &record.Outcome{Epoch: reserved.Epochs[0], Blocks: map[uint32]*api.Block{index: {Node: to, Disk: testDisk, Crc32C: 100 + index}}}
}

func (r *rig) finish(outcome *record.Outcome) bool {
	finished := &record.FinishedMoves{}
	r.do(&record.FinishMoves{Outcomes: []*record.Outcome{outcome}}, finished)
	return finished.Committed[0]
}

func (r *rig) verdict(why string, node string, c *api.Copy, want api.Verdict) {
	r.Helper()
	if got := read(r, func(tx *Tx) api.Verdict { return tx.verdictOn(node, c) }); got != want {
		r.Errorf("%s: got %v, want %v", why, got, want)
	}
}

func report(stripe *api.Stripe, index int, problem string) *api.ReportRequest {
	return &api.ReportRequest{
		Caller:   &api.Caller{Node: stripe.Blocks[index].Node},
		Findings: []*api.Finding{{Expected: stripeinfo.ExpectedOf(stripe, index), Problem: problem}},
	}
}

func (r *rig) snapshot() []byte {
	var buffer bytes.Buffer
	must(r.T, r.db.View(func(tx *Tx) error {
		_, err := tx.WriteTo(&buffer)
		return err
	}))
	return buffer.Bytes()
}

func (r *rig) restore(backup []byte) *rig {
	path := filepath.Join(r.TempDir(), "state.db")
	must(r.T, os.WriteFile(path, backup, 0o600))
	must(r.T, PrepareRestored(path, []byte("sum"), "origin"))
	return &rig{T: r.T, level: r.level, db: openAt(r.T, path)}
}

func acceptAny(Summary) error { return nil }

// rolledBack runs change in a transaction that is never committed.
func rolledBack(t *testing.T, db *DB, change func(*Tx)) {
	tx, err := db.begin(true)
	must(t, err)
	defer func() { must(t, tx.bolt.Rollback()) }()
	change(tx)
}

// dump returns every key and value.
func dump(t *testing.T, db *DB) (rows []string) {
	must(t, db.View(func(tx *Tx) error {
		for _, table := range tablesAt(tx.Level) {
			for key, value := range tx.scan(table, nil, nil) {
				rows = append(rows, fmt.Sprintf("%s %x %x", table, key, value))
			}
		}
		return nil
	}))
	return rows
}

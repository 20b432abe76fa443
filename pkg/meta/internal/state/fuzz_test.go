package state

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/placement"
)

// FuzzState applies any two commands to a state that has some of everything. No
// command that decodes may stop the log, the indexes must still agree with the
// records, and a second member must reach the same bytes. It then puts any bytes in
// the place of one record, and reads that back.
func FuzzState(f *testing.F) {
	s := newSpecimen(f)
	commands := s.commands()
	for i, command := range commands {
		f.Add(s.encode(command), s.encode(commands[(i+1)%len(commands)]), uint8(i), s.stored(uint8(i)))
	}
	f.Add([]byte("a"), []byte("a\x00"), uint8(0), []byte{checkedValue + 1})
	f.Fuzz(func(t *testing.T, first, second []byte, which uint8, value []byte) {
		checkKeys(t, string(first), string(second))
		entries := [][]byte{s.asProposed(first), s.asProposed(second)}
		var outcomes [2][]byte
		for member := range outcomes {
			rolledBack(t, s.db, func(tx *Tx) { outcomes[member] = applyAndCheck(t, tx, entries) })
		}
		if !bytes.Equal(outcomes[0], outcomes[1]) {
			t.Fatal("two members differ")
		}
		rolledBack(t, s.db, func(tx *Tx) { s.checkRecord(t, tx, which, value) })
	})
}

func checkKeys(t *testing.T, a, b string) {
	if !utf8.ValidString(a) || !utf8.ValidString(b) {
		return
	}
	// What follows a key, such as the id of an upload, must not change its place.
	stored := uploadKey("b", a, 1<<64-1)
	if got := decodeKey(stored[len(nameKey("b")):]); got != a || a != b && bytes.Compare(stored, objectKey("b", b)) != strings.Compare(a, b) {
		t.Fatalf("%q reads back as %q, or is out of order with %q", a, got, b)
	}
}

// applyAndCheck returns the results, and then all that is stored.
func applyAndCheck(t *testing.T, tx *Tx, entries [][]byte) (outcome []byte) {
	for _, data := range entries {
		result, command := tx.applyEntry(Entry{tx.Cluster().AppliedIndex + 1, data}), &record.Command{}
		known := proto.Unmarshal(data, command) == nil && command.Format <= level.Newest && command.Change != nil
		if (tx.err == nil) != known {
			t.Fatalf("applying %v gave %v", command, tx.err)
		}
		if !known {
			return nil
		}
		outcome = fmt.Appendln(outcome, result.Reason, result.Message)
	}
	tx.put(clusterTable, clusterKey, tx.Cluster())
	left := books{}
	left.addObjects(tx)
	left.addUploads(tx)
	left.addContents(tx)
	left.addStripes(tx)
	left.subtractStored(tx)
	if len(left) > 0 || tx.err != nil {
		t.Fatalf("these are out: %q, %v", slices.Collect(maps.Keys(left)), tx.err)
	}
	for _, table := range tables {
		for key, value := range tx.scan(table, nil, nil) {
			if table != requestsTable { // A remembered answer has maps, in any order.
				outcome = append(append(outcome, key...), value...)
			}
		}
	}
	return outcome
}

// specimen is a state that is changed only in transactions that are rolled back,
// so that trying a command costs no write.
type specimen struct {
	f      *testing.F
	db     *DB
	layout *record.Layout
	// stripe holds the objects "k" and "l", and the one part of upload.
	stripe         *api.Stripe
	object, part   uint64
	upload, moving uint64
	open           *api.CommitRequest
}

func (s *specimen) must(err error) {
	s.f.Helper()
	if err != nil {
		s.f.Fatal(err)
	}
}

func newSpecimen(f *testing.F) *specimen {
	db, err := Open(filepath.Join(f.TempDir(), "state.db"))
	s := &specimen{f: f, db: db}
	s.must(err)
	f.Cleanup(func() { s.must(db.Close()) })
	code, err := codec.Parse(testCode)
	s.must(err)
	layout, err := placement.New(code, testNodes(3), placement.D3)
	s.must(err)
	s.layout = &record.Layout{Code: testCode, BlockBytes: stripeBytes / 2}
	s.layout.Placement, err = layout.MarshalBinary()
	s.must(err)

	s.do(&record.Found{Cluster: "c", Incarnation: 7}, nil)
	s.do(&api.CreateBucketRequest{Name: "b"}, nil)
	s.do(&api.CreateAccessKeyRequest{Key: &api.AccessKey{Id: "id", Name: "name"}}, nil)
	for _, node := range testNodes(4) {
		s.do(&api.Node{Id: node.ID, Rack: node.Rack, Disks: []uint64{testDisk}}, nil)
	}
	s.do(&record.Reshape{ShapeVersion: db.ClusterConfig().Version, Layouts: []*record.Layout{s.layout}, CurrentCode: testCode}, nil)
	created, committed, reserved := &api.CreateUploadResponse{}, &api.CommitResponse{}, &record.ReservedMoves{}
	s.do(&api.CreateUploadRequest{Bucket: "b", Upload: &api.Upload{Key: "u"}}, created)
	commit := s.write("k", "l", "u")
	s.stripe, s.upload = commit.Stripes[0], created.Upload.Id
	commit.Puts[2].Upload, commit.Puts[2].Part = s.upload, 1
	s.do(commit, committed)
	s.do(s.write(), nil) // A stripe with no user is dead at once.
	s.do(&record.ReserveMoves{Reservations: []*record.Reservation{{Stripe: s.stripe.Id}}}, reserved)
	s.object, s.part, s.moving, s.open = committed.Results[0].Id, committed.Results[2].Id, reserved.Epochs[0], s.write("k", "m")
	return s
}

func (s *specimen) encode(change proto.Message) []byte {
	command := &record.Command{Format: level.Newest}
	if whole, ok := change.(*record.Command); ok {
		command = whole
	}
	fields := command.ProtoReflect().Descriptor().Oneofs().Get(0).Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); field.Message() == change.ProtoReflect().Descriptor() {
			proto.Merge(command.ProtoReflect().Mutable(field).Message().Interface(), change)
		}
	}
	data, err := proto.Marshal(command)
	s.must(err)
	return data
}

func (s *specimen) do(change, response proto.Message) {
	var index uint64
	s.must(s.db.View(func(tx *Tx) error {
		index = tx.Cluster().AppliedIndex + 1
		return nil
	}))
	results, _, err := s.db.Apply([]Entry{{index, s.encode(change)}})
	s.must(err)
	s.must(Decode(results[0], response))
}

// write reserves a stripe, and returns the commit that gives each key ten bytes.
func (s *specimen) write(keys ...string) *api.CommitRequest {
	reserved := &api.ReserveResponse{}
	s.do(&api.ReserveRequest{Length: 30}, reserved)
	stripe := reserved.Stripe
	for _, node := range s.db.ClusterConfig().Current.Home(stripe.Position) {
		stripe.Blocks = append(stripe.Blocks, &api.Block{Node: node, Disk: testDisk})
	}
	commit := &api.CommitRequest{Lease: reserved.Lease, Stripes: []*api.Stripe{stripe}}
	for i, key := range keys {
		commit.Puts = append(commit.Puts, &api.Put{
			Bucket: "b", Object: &api.Object{Key: key, Size: 10}, Extents: []*api.Extent{{Stripe: stripe.Id, Offset: int64(10 * i), Length: 10}},
		})
	}
	return commit
}

// commands has every kind, with the ids that the state knows.
func (s *specimen) commands() []proto.Message {
	version, finding := s.db.ClusterConfig().Version, report(s.stripe, 0, "rot")
	put := func(key string, upload uint64) *api.Put {
		return &api.Put{Bucket: "b", Object: &api.Object{Key: key, Size: 4}, Upload: upload, Part: 1, Condition: &api.Condition{IfNoneMatch: "e"}}
	}
	return []proto.Message{
		s.open,
		&api.CopyRequest{Source: s.object, Offset: 3, Put: put("l", 0)},
		&api.CommitRequest{Lease: s.open.Lease, Stripes: s.open.Stripes, Compacted: []*api.Extent{{Stripe: s.stripe.Id, Length: 30}}, Next: &api.ReserveRequest{}},
		&api.CompleteUploadRequest{Put: put("u", s.upload), Parts: []*api.Part{{Number: 1, Id: s.part}}},
		&api.CopyRequest{Source: s.part, Put: put("u", s.upload)},
		&api.AbortUploadRequest{Bucket: "b", Key: "u", Upload: s.upload},
		&api.DeleteObjectsRequest{Bucket: "b", Keys: []string{"k", "l"}, IfMatch: map[string]string{"k": "*"}},
		&api.DeleteBucketRequest{Name: "b"},
		&api.CreateBucketRequest{Name: "c"},
		&api.CreateUploadRequest{Bucket: "b", Upload: &api.Upload{Key: "u", Metadata: map[string]string{"a": "b"}}},
		&api.ReserveRequest{Lease: s.open.Lease, Length: 5, Bucket: "b"},
		&api.AbortRequest{Lease: s.open.Lease, Stripes: []uint64{1}},
		&record.Hold{Until: 1 << 61, Counter: 99},
		&record.Command{Request: []byte("request"), Clock: 1 << 60, Change: &record.Command_Tick{Tick: &record.Tick{}}},
		&record.ReserveMoves{Reservations: []*record.Reservation{{Stripe: s.stripe.Id}}},
		&record.FinishMoves{Outcomes: []*record.Outcome{{Epoch: s.moving, Blocks: map[uint32]*api.Block{0: {Node: "n7", Disk: testDisk}}}}},
		finding,
		&api.AdoptRequest{Caller: &api.Caller{Node: "n7"}, Offers: []*api.Offer{{Found: finding.Findings[0].Expected, Disk: testDisk}}},
		&record.Liveness{Up: []string{"n0"}, Down: []string{"n1"}},
		&record.Reshape{ShapeVersion: version, Fail: []string{"n0"}, Restore: "n1", Drain: "n2", Remove: "n7"},
		&record.Reshape{ShapeVersion: version, Layouts: []*record.Layout{{}}, CurrentCode: testCode, DropCodes: []string{testCode}},
		&api.Node{Id: "n0", Rack: "r0", Disks: []uint64{2}, Instance: 1},
		&api.Setting{Name: "delete-grace", Value: "1s"},
		&api.ThawRequest{},
		&api.Member{Id: "m", Address: "a"},
		&api.CreateAccessKeyRequest{Key: &api.AccessKey{Id: "other", Name: "other"}},
		&api.DeleteAccessKeyRequest{Name: "name"},
		&record.Found{Cluster: "d", Incarnation: 8},
		&record.RaiseLevel{Level: level.Newest + 1},
		&record.Migrate{},
		&api.ConfirmTombstonesRequest{Caller: &api.Caller{Node: "n0"}, Copies: []*api.Copy{{Stripe: s.stripe.Id}}},
		&record.NoticeRollback{SeenIds: []uint64{s.moving + 100}, Incarnation: 9},
	}
}

// asProposed mends the two things that no caller chooses: the length of a request
// id, and layouts, which the leader makes and which have a target of their own.
func (s *specimen) asProposed(data []byte) []byte {
	command := &record.Command{}
	if proto.Unmarshal(data, command) != nil {
		return data
	}
	// A repeated request is answered before its kind is looked at.
	command.Request = command.Request[:min(len(command.Request), 16)]
	if command.Change == nil {
		command.Request = nil
	}
	for i := range command.GetReshape().GetLayouts() {
		command.GetReshape().Layouts[i] = s.layout
	}
	data, _ = proto.Marshal(command) // It has just been decoded.
	return data
}

// recordReader reads a table's first record as the services do.
type recordReader struct {
	table table
	read  func(*Tx)
}

func (s *specimen) reader(which uint8) recordReader {
	keys, config := &api.ListObjectsRequest{Bucket: "b"}, func(tx *Tx) { tx.loadConfig(nil) }
	readers := []recordReader{
		{objectsTable, func(tx *Tx) {
			_, _ = tx.Object("b", "k")
			_, _ = tx.List(keys)
		}},
		{contentsTable, func(tx *Tx) { tx.Content(s.object) }},
		{stripesTable, func(tx *Tx) { tx.MustKeep(tx.Stripe(s.stripe.Id)) }},
		{bucketsTable, func(tx *Tx) { tx.Buckets() }},
		{uploadsTable, func(tx *Tx) { _, _ = tx.ListUploads(&api.ListUploadsRequest{Keys: keys}) }},
		{partsTable, func(tx *Tx) {
			_, _ = tx.ListParts(&api.ListPartsRequest{Bucket: "b", Key: "u", Upload: s.upload, Limit: 1})
		}},
		{accessKeysTable, func(tx *Tx) { tx.AccessKeys() }},
		{nodesTable, config},
		{layoutsTable, config},
		{clusterTable, config},
	}
	return readers[int(which)%len(readers)]
}

func (s *specimen) stored(which uint8) (value []byte) {
	s.must(s.db.View(func(tx *Tx) error {
		t := s.reader(which).table
		value = bytes.Clone(tx.table(t).bolt.Get(tx.firstKey(t, nil)))
		return nil
	}))
	return value
}

// checkRecord wants a read to fail just when the value is not the one that was stored.
func (s *specimen) checkRecord(t *testing.T, tx *Tx, which uint8, value []byte) {
	r := s.reader(which)
	table, key := tx.table(r.table), tx.firstKey(r.table, nil)
	unchanged := bytes.Equal(value, table.bolt.Get(key))
	if !unchanged && table.hasRightCRC(key, value) {
		t.Skip("the fuzzer has forged a CRC")
	}
	must(t, table.bolt.Put(key, append([]byte{}, value...)))
	err := damage.Catch(tx.path, func() error {
		r.read(tx)
		return tx.err
	})
	if (err == nil) != unchanged || err != nil && damage.Of(err) == nil {
		t.Fatalf("reading %x in %s gave %v", value, r.table, err)
	}
}

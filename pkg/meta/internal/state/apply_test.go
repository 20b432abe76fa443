package state

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func TestReplayAfterARestartChangesNothing(t *testing.T) {
	r := newRig(t)
	r.put("k")
	before := dump(t, r.db)
	must(t, r.db.Close())
	db := openAt(t, r.db.path)
	results, _, err := db.Apply(r.log)
	must(t, err)
	if slices.ContainsFunc(results, func(r *record.Result) bool { return r != nil }) || !slices.Equal(before, dump(t, db)) {
		t.Fatal("an entry was applied twice")
	}
}

func TestARetryGetsTheFirstAnswerUntilItIsForgotten(t *testing.T) {
	r := newRig(t)
	commit, first, again := r.write("k"), &api.CommitResponse{}, &api.CommitResponse{}
	deletion := &api.DeleteObjectsRequest{Bucket: "b", Keys: []string{"k"}}
	must(t, r.send("commit", commit, first))
	must(t, r.send("delete", deletion, nil))
	newer := r.put("k")
	r.wait(RememberFor - 1)
	must(t, r.send("commit", commit, again))
	must(t, r.send("delete", deletion, nil))
	if !proto.Equal(first, again) || r.stripe(newer.Id).State != live {
		t.Fatalf("answered %v, then %v; the newer stripe is %v", first, again, r.stripe(newer.Id).State)
	}
	r.wait(1)
	if read(r, func(tx *Tx) []byte { return tx.firstKey(requestsTable, nil) }) != nil {
		t.Fatal("requests are remembered for ever")
	}
}

func TestMalformedCommandsAreRefusedWithoutStoppingTheLog(t *testing.T) {
	r, long := newRig(t), strings.Repeat("x", 40_000)
	for _, change := range []proto.Message{
		&api.CreateBucketRequest{}, &api.CreateBucketRequest{Name: long}, &api.CreateBucketRequest{Name: "b\x00"},
		&api.Node{}, &api.Node{Id: long}, &api.CommitRequest{Puts: []*api.Put{{Bucket: "b"}}}, r.write(long),
	} {
		r.refused(change, api.Reason_REASON_INVALID)
	}
	r.refused(&record.Reshape{Fail: []string{""}, ShapeVersion: r.db.ClusterConfig().Version}, api.Reason_REASON_NO_NODE)
	huge := &api.Expected{Copy: &api.Copy{Stripe: r.put("k").Id, Index: 1 << 31}}
	r.do(&api.ReportRequest{Findings: []*api.Finding{{}, {Expected: huge}}}, nil)
	r.do(&api.AdoptRequest{Offers: []*api.Offer{{}, {Found: huge}}}, nil)
	r.do(&api.DeleteObjectsRequest{Bucket: "b", Keys: []string{"", long}}, nil)
	r.do(&record.FinishMoves{Outcomes: []*record.Outcome{{}}}, nil)
	r.checkInvariants()
}

func TestNewerFormatsAreRefusedByName(t *testing.T) {
	r := newRig(t)
	before := dump(t, r.db)
	for want, command := range map[string]*record.Command{"format 3": {Format: 3}, "newer metaserver": {Format: level.Newest}} {
		data, err := proto.Marshal(command)
		must(t, err)
		_, _, err = r.db.Apply([]Entry{r.entry("", &api.CreateBucketRequest{Name: "c"}), {Index: 1000, Data: data}})
		if err == nil || !strings.Contains(err.Error(), want) || !slices.Equal(before, dump(t, r.db)) {
			t.Errorf("got %v, want %s and no change", err, want)
		}
	}
	must(t, r.db.update(func(tx *Tx) { tx.Cluster().Format = 3 }))
	must(t, r.db.Close())
	if _, err := Open(r.db.path); err == nil || !strings.Contains(err.Error(), "format 3") {
		t.Errorf("got %v", err)
	}
}

func TestSettings(t *testing.T) {
	r := newRig(t)
	for _, s := range settings {
		if _, err := ParseSetting(s.name, s.initial); err != nil {
			t.Error(err)
		}
	}
	for name, value := range map[string]string{
		"nonsense": "1", "lease-time": "0", "delete-grace": "-1s", "scrub-every": "99999d", "repair-limit": "1kB/s", pausedName: "true",
	} {
		if _, err := ParseSetting(name, value); err == nil {
			t.Errorf("%s took %s", name, value)
		}
	}
	setting, err := ParseSetting(" Delete_Grace", "90s ")
	must(t, err)
	r.do(setting, nil)
	r.do(Pause(true), nil)
	if got := r.db.ClusterConfig().Settings; got.DeleteGrace != 90*time.Second || !got.Paused || got.LeaseTime != 30*time.Second {
		t.Errorf("got %+v", got)
	}
}

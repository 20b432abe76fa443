package state

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// compactionRig keeps the bytes that datanodes would, and what each key should hold.
type compactionRig struct {
	*rig
	stripes map[uint64][]int // every byte ever written has a number of its own
	want    map[string][]int
	written int
}

func newCompactionRig(t *testing.T) *compactionRig {
	return &compactionRig{rig: newRig(t), stripes: map[uint64][]int{}, want: map[string][]int{}}
}

func (s *compactionRig) fresh(size int) (data []int) {
	for range size {
		s.written++
		data = append(data, s.written)
	}
	return data
}

func (s *compactionRig) stripeOf(data []int) *api.CommitRequest {
	commit := s.write()
	commit.Stripes[0].Length, s.stripes[commit.Stripes[0].Id] = int64(len(data)), data
	return commit
}

// pack stores objects of one size in one stripe.
func (s *compactionRig) pack(size int, keys ...string) {
	data := s.fresh(size * len(keys))
	commit := s.stripeOf(data)
	for i, key := range keys {
		s.want[key] = data[i*size : (i+1)*size]
		commit.Puts = append(commit.Puts, &api.Put{
			Bucket: "b", Object: &api.Object{Key: key, Size: int64(size)},
			Extents: extents.Clip(extents.Whole(commit.Stripes), int64(i*size), int64(size)),
		})
	}
	s.do(commit, nil)
}

func (s *compactionRig) object(key string) *api.Object {
	return read(s.rig, func(tx *Tx) *api.Object {
		object, _ := tx.Object("b", key)
		return object
	})
}

func (s *compactionRig) copy(from, to string, offset, length int) {
	put := &api.Put{Bucket: "b", Object: &api.Object{Key: to, Size: int64(length)}}
	s.do(&api.CopyRequest{Source: s.object(from).Id, Offset: int64(offset), Put: put}, nil)
	s.want[to] = s.want[from][offset : offset+length]
}

func (s *compactionRig) drop(keys ...string) {
	s.remove(keys...)
	for _, key := range keys {
		delete(s.want, key)
	}
}

func (s *compactionRig) bytesOf(list []*api.Extent) (data []int) {
	for _, extent := range list {
		data = append(data, s.stripes[extent.Stripe][extent.Offset:][:extent.Length]...)
	}
	return data
}

// plan returns the commit of the next compaction, or nil.
func (s *compactionRig) plan() *api.CommitRequest {
	chosen := read(s.rig, func(tx *Tx) []*api.Extent {
		return tx.NextCompaction(int64(s.clock), func(uint64) bool { return false })
	})
	if chosen == nil {
		return nil
	}
	commit := s.stripeOf(s.bytesOf(chosen))
	commit.Compacted = chosen
	return commit
}

func (s *compactionRig) check() {
	s.Helper()
	s.checkInvariants()
	for key, want := range s.want {
		id := s.object(key).GetId()
		if got := s.bytesOf(read(s.rig, func(tx *Tx) []*api.Extent { return tx.Content(id).Extents })); !slices.Equal(got, want) {
			s.Fatalf("after entry %d, %s holds %v, want %v", len(s.log), key, got, want)
		}
	}
}

func (s *compactionRig) totals() *record.Cluster { return read(s.rig, (*Tx).Cluster) }

func TestSmallStripesAreMergedOnceOldAndMany(t *testing.T) {
	s := newCompactionRig(t)
	for i := range worthMerging {
		s.wait(time.Hour)
		if s.plan() != nil {
			t.Fatalf("%d small stripes are merged", i)
		}
		s.pack(10, fmt.Sprint(i))
	}
	if s.plan() != nil {
		t.Fatal("a stripe younger than compact-after is merged")
	}
	s.wait(time.Hour)
	s.do(s.plan(), nil)
	s.check()
	if s.totals().LayoutUses[testCode].LiveStripes != 1 {
		t.Errorf("left %v", s.totals().LayoutUses)
	}
}

func TestTheMostWastefulStripesGoFirstUntilATenthIsDead(t *testing.T) {
	s := newCompactionRig(t)
	for stripe := range 4 {
		var keys []string
		for i := range 10 {
			keys = append(keys, fmt.Sprint(stripe, i))
		}
		s.pack(stripeBytes/10, keys...)
		s.drop(keys[:[]int{0, 2, 3, 1}[stripe]]...)
	}
	s.wait(time.Hour)
	commit := s.plan()
	if want := s.want["2 3"][0]; len(commit.Compacted) != 1 || s.bytesOf(commit.Compacted)[0] != want {
		t.Fatalf("chose %v", commit.Compacted)
	}
	s.do(commit, nil)
	s.wait(time.Hour)
	if s.plan() != nil {
		t.Errorf("goes on with %d of %d bytes dead", s.totals().DeadBytes, s.totals().StripeBytes)
	}
	s.check()
}

func TestCopiesDoNotHideDeadBytes(t *testing.T) {
	s := newCompactionRig(t)
	s.pack(500, "a", "b")
	s.copy("a", "c", 0, 500)
	s.drop("b")
	if s.totals().DeadBytes != 500 {
		t.Errorf("%d bytes are dead", s.totals().DeadBytes)
	}
}

func TestNothingIsCompactedAfterARestoreUntilTheThaw(t *testing.T) {
	s := newCompactionRig(t)
	s.pack(500, "a", "b")
	s.drop("b")
	s.wait(time.Hour)
	chosen, backup := s.plan().Compacted, s.snapshot()
	s.rig = s.restore(backup)
	s.clock = 2 * time.Hour
	commit := s.stripeOf(s.bytesOf(chosen))
	commit.Compacted = chosen
	s.refused(commit, api.Reason_REASON_REFUSED)
	if s.plan() != nil {
		t.Error("a compaction is planned")
	}
}

// Each compaction commits some steps after it was planned, and they overlap.
func TestCompactionRacesOverwritesCopiesAndDeletes(t *testing.T) {
	s, random := newCompactionRig(t), rand.New(rand.NewPCG(3, 0))
	s.do(&api.Setting{Name: "compact-after", Value: "0"}, nil)
	key := func() string { return fmt.Sprint(random.IntN(24)) }
	var planned []*api.CommitRequest
	committed := 0
	for range 400 {
		keys := slices.Sorted(maps.Keys(s.want))
		switch choice := random.IntN(10); {
		case choice < 3 || len(keys) == 0:
			s.pack(1+random.IntN(20), key(), key(), key())
		case choice < 5:
			from := keys[random.IntN(len(keys))]
			offset := random.IntN(len(s.want[from]))
			s.copy(from, key(), offset, 1+random.IntN(len(s.want[from])-offset))
		case choice < 6:
			s.drop(key())
		case choice < 8:
			if commit := s.plan(); commit != nil {
				planned = append(planned, commit)
			}
		case len(planned) > 0:
			s.do(planned[0], nil)
			planned, committed = planned[1:], committed+1
		}
		s.check()
	}
	if committed < 20 {
		t.Errorf("only %d compactions committed, so the run proves little", committed)
	}
}

func TestWholeStripesAreNotSwappedForADegradedOne(t *testing.T) {
	s := newCompactionRig(t)
	s.pack(500, "a", "b")
	s.drop("b")
	s.wait(time.Hour)
	commit := s.plan()
	commit.Stripes[0].Blocks[0].Node = ""
	s.refused(commit, api.Reason_REASON_REFUSED)
}

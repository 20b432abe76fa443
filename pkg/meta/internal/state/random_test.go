package state

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// file is a copy on a node's disk.
type file struct {
	node          string
	stripe, epoch uint64
	index         uint32
}

// randomRun sends commands in an order that no one leader would.
type randomRun struct {
	*rig
	random  *rand.Rand
	layouts []*record.Layout
	commits []*api.CommitRequest
	moves   []*record.Outcome
	deleted map[file]bool // has every file that was ever written
}

// recent favours the end of a list, where work is still open.
func recent[T any](s *randomRun, list []T) T {
	return list[len(list)-1-s.random.IntN(min(len(list), 3))]
}

func (s *randomRun) node() string { return fmt.Sprint("n", s.random.IntN(8)) }

func (s *randomRun) key() string { return fmt.Sprint(s.random.IntN(8)) }

// try leaves it to the invariants whether the state was right to refuse.
func (s *randomRun) try(change proto.Message) { _ = s.send(fmt.Sprint(len(s.log)), change, nil) }

func (s *randomRun) startWrite() {
	commit := s.write(s.key(), s.key())
	stripe := commit.Stripes[0]
	stripe.Length = 2 + s.random.Int64N(stripeBytes-1)
	for i, block := range stripe.Blocks {
		s.deleted[file{block.Node, stripe.Id, 0, uint32(i)}] = false
	}
	s.commits = append(s.commits, commit)
}

func (s *randomRun) step() {
	version, commit := s.db.ClusterConfig().Version, recent(s, s.commits)
	stripe, index := s.stripe(s.commits[s.random.IntN(len(s.commits))].Stripes[0].Id), s.random.IntN(4)
	switch choice := s.random.IntN(40); {
	case choice < 6:
		s.startWrite()
	case choice < 13:
		s.try(commit)
	case choice < 14:
		s.try(&api.AbortRequest{Lease: commit.Lease})
	case choice < 16:
		s.try(&api.DeleteObjectsRequest{Bucket: "b", Keys: []string{s.key(), s.key()}})
	case choice < 24 && len(stripe.GetBlocks()) > 0:
		to := s.node()
		if move := s.startMove(stripe, uint32(index), to); move.Epoch != 0 {
			s.moves, s.deleted[file{to, stripe.Id, move.Epoch, uint32(index)}] = append(s.moves, move), false
		}
	case choice < 29 && len(s.moves) > 0:
		s.finish(recent(s, s.moves))
	case choice < 31 && len(stripe.GetBlocks()) > 0:
		s.try(report(stripe, index, []string{"", "rot"}[s.random.IntN(2)]))
	case choice < 33:
		s.try(&record.Liveness{Up: []string{s.node(), s.node(), s.node(), s.node()}, Down: []string{s.node()}})
	case choice < 35:
		s.try(recent(s, []*record.Reshape{
			{ShapeVersion: version, Fail: []string{s.node()}},
			{ShapeVersion: version, Restore: s.node()},
			{ShapeVersion: version, Restore: s.node(), Layouts: []*record.Layout{recent(s, s.layouts)}},
		}))
	case choice < 36:
		s.try(recent(s, []proto.Message{&record.Found{}, &record.Hold{From: int64(s.clock), Until: int64(s.clock + 2*grace), Counter: 1 << 40}}))
	default:
		s.wait(time.Duration(s.random.IntN(4)) * time.Minute)
	}
}

// sweep deletes what is judged dead, and checks that no record names it, ever.
func (s *randomRun) sweep(tx *Tx) error {
	for f := range s.deleted {
		s.deleted[f] = s.deleted[f] || tx.verdictOn(f.node, &api.Copy{Stripe: f.stripe, Index: f.index, Epoch: f.epoch}) == discard
	}
	for stripe := range tx.Stripes(0) {
		for i, block := range stripe.Blocks {
			if gone, written := s.deleted[file{block.Node, stripe.Id, block.Epoch, uint32(i)}]; gone || !written {
				return fmt.Errorf("after entry %d, block %d of %v has no file", len(s.log), i, stripe)
			}
		}
	}
	return nil
}

func TestRandomCommands(t *testing.T) {
	for seed, clusterLevel := range map[uint64]uint32{0: level.First, 1: level.Newest, 2: level.Newest} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := &randomRun{rig: newRigAt(t, clusterLevel), random: rand.New(rand.NewPCG(seed, 0)), deleted: map[file]bool{}}
			s.layouts = []*record.Layout{layoutOn(t, 3), layoutOn(t, 4)}
			s.startWrite()
			var snapshot []byte
			for step := range 400 {
				s.step()
				s.checkInvariants()
				must(t, s.db.View(s.sweep))
				if step == 200 {
					snapshot = s.snapshot()
				}
			}
			if read(s.rig, func(tx *Tx) int64 { return tx.Cluster().Moved.GetBlocks() }) == 0 {
				t.Error("no move committed, so the run proves little")
			}
			s.checkReplica(nil)
			s.checkReplica(snapshot)
		})
	}
}

// checkReplica feeds the log, in other batches, to a member that may start from a
// snapshot.
func (s *randomRun) checkReplica(snapshot []byte) {
	replica := openAt(s.T, filepath.Join(s.TempDir(), "state.db"))
	if snapshot != nil {
		must(s.T, replica.Replace(bytes.NewReader(snapshot), acceptAny))
	}
	for batch := range slices.Chunk(s.log, 20+s.random.IntN(200)) {
		_, _, err := replica.Apply(batch)
		must(s.T, err)
	}
	if !slices.Equal(dump(s.T, s.db), dump(s.T, replica)) {
		s.Error("the replica differs")
	}
	last := uint64(len(s.log))
	if own := s.db.DigestAt(last); own != replica.DigestAt(last) || (own != 0) != (s.level >= level.Checked) {
		s.Errorf("the digests are %x and %x", own, replica.DigestAt(last))
	}
	_, err := replica.Walk(s.Context(), 0)
	must(s.T, err)
}

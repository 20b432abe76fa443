package meta

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	downAfter = 5 * time.Second
	// The last heartbeats of nodes that vanish at one moment lie up to this far apart.
	beatSpread = time.Second
	// Nodes first have to notice that their leader is gone and find the new one.
	findLeader  = 3 * time.Second
	maxSuspects = 1 << 15
	// Clients' traffic is averaged over this many heartbeats: enough to span the
	// gaps between requests, and soon forgotten once they stop.
	rateBeats = 4
)

// roster is what heartbeats have told this leader.
type roster struct {
	shape func() *state.Shape

	mu      sync.Mutex
	since   time.Time // silence before this does not count
	members map[string]*presence
	full    map[string]bool // replaced, never changed

	plannerShape *state.Shape // nil when planner is out of date
	planner      *repair.Cluster
}

type presence struct {
	heard    time.Time
	beat     *api.HeartbeatRequest // nil until the first
	counts   []clientCount         // of the latest heartbeats
	suspects []uint64
	// sweep starts at random, so a new leader, who has lost the suspects of the
	// last, has every node look at everything.
	sweep uint64
}

type clientCount struct {
	at         time.Time
	sent, took int64
}

func newRoster(shape func() *state.Shape) *roster {
	return &roster{shape: shape, since: time.Now().Add(findLeader), members: map[string]*presence{}}
}

func (r *roster) of(node string) *presence {
	if r.members[node] == nil {
		r.members[node] = &presence{sweep: rand.Uint64()}
	}
	return r.members[node]
}

// arrived notes a registration.
func (r *roster) arrived(node string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.of(node)
	p.heard = time.Now()
	p.beat = nil
	p.counts = nil
}

// heard notes a heartbeat, and returns the node's orders for its sweeper.
func (r *roster) heard(shape *state.Shape, node *api.Node, beat *api.HeartbeatRequest) (sweep uint64, suspects []uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.of(node.Id)
	now := time.Now()
	p.counts = append(p.counts[max(len(p.counts)-rateBeats, 0):], clientCount{now, beat.ClientSentBytes, beat.ClientReceivedBytes})
	p.heard = now
	p.beat = beat
	if full := isFull(shape, node, beat); full != r.full[node.Id] {
		r.full = maps.Collect(maps.All(r.full))
		r.full[node.Id] = full
		r.plannerShape = nil
	}
	suspects = p.suspects
	p.suspects = nil
	return p.sweepOrder(node), suspects
}

// sweepOrder changes with the audit, since a restore or a thaw changes verdicts.
func (p *presence) sweepOrder(node *api.Node) uint64 { return p.sweep ^ node.Audit }

// isFull asks for room for a whole block, unless blocks are huge for the node.
func isFull(shape *state.Shape, node *api.Node, beat *api.HeartbeatRequest) bool {
	least := node.CapacityBytes / 20
	if shape.Current != nil {
		least = min(least, shape.Current.Record.BlockBytes)
	}
	return len(beat.Disks) > 0 && beat.FreeBytes <= least
}

func (r *roster) forgive() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.since = time.Now()
}

// silent returns the nodes that should be marked down.
func (r *roster) silent() []string {
	shape := r.shape()
	r.mu.Lock()
	defer r.mu.Unlock()
	silences := map[string]time.Duration{}
	for id, node := range shape.Nodes {
		if !node.Down {
			silences[id] = min(time.Since(r.of(id).heard), time.Since(r.since))
		}
	}
	return goneTogether(silences)
}

// goneTogether takes along with an overdue node those that vanished with it. Marked
// one by one, the first nodes of a partition would pass for an ordinary failure, and
// be rebuilt if repair-after is short.
func goneTogether(silences map[string]time.Duration) (gone []string) {
	overdue := false
	for id, silence := range silences {
		overdue = overdue || silence > downAfter
		if silence > downAfter-beatSpread {
			gone = append(gone, id)
		}
	}
	if !overdue {
		return nil
	}
	slices.Sort(gone)
	return gone
}

func (r *roster) suspect(changes state.Changes) {
	if len(changes.Suspects)+len(changes.Abandoned) == 0 {
		return
	}
	shape := r.shape()
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range shape.Nodes {
		p := r.of(id)
		p.suspects = append(append(p.suspects, changes.Suspects[id]...), changes.Abandoned...)
		if len(p.suspects) > maxSuspects {
			p.suspects = nil
			p.sweep = rand.Uint64()
		}
	}
}

// Full returns the nodes that have no room.
func (r *roster) Full() map[string]bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.full
}

// ClientRates does not know where the clients are. It takes them to sit evenly in
// the racks, so each byte also crosses some other rack's link in the other direction.
func (r *roster) ClientRates() map[repair.Link]float64 {
	shape := r.shape()
	r.mu.Lock()
	defer r.mu.Unlock()
	rates := map[repair.Link]float64{}
	for id, node := range shape.Nodes {
		if counts := r.of(id).counts; !node.Down && len(counts) > 1 {
			first, last := counts[0], counts[len(counts)-1]
			seconds := max(time.Since(first.at), time.Second).Seconds()
			rates[repair.Link{Rack: node.Rack, Up: true}] += float64(last.sent-first.sent) / seconds
			rates[repair.Link{Rack: node.Rack}] += float64(last.took-first.took) / seconds
		}
	}
	total := map[bool]float64{}
	for link, rate := range rates {
		total[link.Up] += rate
	}
	for link := range rates {
		rates[link] += total[!link.Up] / float64(len(rates)/2)
	}
	return rates
}

// plannerFor returns a planner that writes to nodes with room, but not to avoid.
func (r *roster) plannerFor(shape *state.Shape, avoid []string) *repair.Cluster {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(avoid) == 0 && r.plannerShape == shape {
		return r.planner
	}
	planner := shape.Planner(func(node *api.Node) bool { return !r.full[node.Id] && !slices.Contains(avoid, node.Id) })
	if len(avoid) == 0 {
		r.plannerShape = shape
		r.planner = planner
	}
	return planner
}

// describe adds what only heartbeats tell.
func (r *roster) describe(node *api.Node, status *api.NodeStatus) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.of(node.Id)
	status.FreeBytes = p.beat.GetFreeBytes()
	status.FailedDirs = p.beat.GetFailedDirs()
	status.Full = r.full[node.Id]
	status.TrashBytes = p.beat.GetTrashBytes()
	status.Auditing = !node.Down && (p.beat.GetAudited() != node.Audit || p.beat.GetSwept() != p.sweepOrder(node))
}

func (r *roster) freeBytes(node string) (free int64, known bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	beat := r.of(node).beat
	return beat.GetFreeBytes(), beat != nil
}

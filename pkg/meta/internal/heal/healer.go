package heal

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	tickEvery = 200 * time.Millisecond
	// Past maxChanged unread changes, looking at every stripe is the cheaper way.
	maxChanged   = 1 << 20
	maxQuestions = 64
)

// Cluster is what the healer needs of the leader.
type Cluster interface {
	Propose(ctx context.Context, command *record.Command, response proto.Message) error
	// Clock returns the cluster clock.
	Clock() int64
	// Full returns the nodes that have no room. The map is not changed later.
	Full() map[string]bool
	// ClientRates returns the bytes a second that clients move over each link.
	ClientRates() map[repair.Link]float64
}

// Healer runs for one term. One goroutine owns all but its channels and inbox.
type Healer struct {
	cluster Cluster
	db      *state.DB
	pool    *transport.Pool
	log     *slog.Logger

	inbox struct {
		sync.Mutex
		changed  []uint64
		overflow bool
	}
	wake      chan struct{}
	questions chan chan Report
	received  chan *job // all its bytes have arrived
	finished  chan *job
	closings  chan *closing
	workers   sync.WaitGroup
	// backlogged is set while jobs wait for links.
	backlogged atomic.Bool

	outlook   *outlook
	calmSince int64
	survey    survey
	ledger    *ledger
	scheduler *repair.Scheduler
	jobs      map[uint64]*job // planned or running, by stripe
	running   map[uint64]*job
	unused    []ticket
	setbacks  map[uint64]*setback
	meter     *meter
	scout     scout
	asked     []chan Report
}

// New returns a healer that does nothing until Run.
func New(cluster Cluster, db *state.DB, pool *transport.Pool, log *slog.Logger) *Healer {
	return &Healer{
		cluster: cluster, db: db, pool: pool, log: log,
		wake: make(chan struct{}, 1), questions: make(chan chan Report, maxQuestions),
		received: make(chan *job), finished: make(chan *job), closings: make(chan *closing, maxOutcomes),
		survey: survey{scans: map[string]uint64{}}, ledger: newLedger(), scheduler: repair.NewScheduler(),
		jobs: map[uint64]*job{}, running: map[uint64]*job{}, setbacks: map[uint64]*setback{}, meter: newMeter(),
	}
}

// Changed tells the healer of stripes whose records have changed. It never blocks.
func (h *Healer) Changed(stripes []uint64) {
	h.inbox.Lock()
	defer h.inbox.Unlock()
	h.inbox.overflow = h.inbox.overflow || len(h.inbox.changed) > maxChanged
	if !h.inbox.overflow {
		h.inbox.changed = append(h.inbox.changed, stripes...)
	}
	h.goAgain()
}

// goAgain has the loop take another turn without waiting for an event.
func (h *Healer) goAgain() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

// Run works until ctx ends. An error means that the state cannot be read.
func (h *Healer) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer h.workers.Wait()
	defer cancel()
	h.workers.Go(func() { h.commitInBatches(ctx) })
	ticker := time.NewTicker(tickEvery)
	defer ticker.Stop()
	for {
		if err := h.turn(ctx); err != nil {
			return err
		}
		if h.survey.pending() {
			h.goAgain()
		}
		select {
		case <-ctx.Done():
			return nil
		case <-h.wake:
		case <-ticker.C:
			h.measure()
			h.retryDelayed()
		case j := <-h.received:
			h.scheduler.Finish(j.stripe.Id)
		case j := <-h.finished:
			h.finish(j)
		case reply := <-h.questions:
			h.asked = append(h.asked, reply)
		}
	}
}

// turn does a bounded amount of everything, and never waits for the network.
func (h *Healer) turn(ctx context.Context) error {
	// The inbox comes before the view, so the view has every change that it names.
	// Questions come before both, and do not queue behind other events.
	for len(h.questions) > 0 {
		h.asked = append(h.asked, <-h.questions)
	}
	h.readInbox()
	return h.db.View(func(tx *state.Tx) error {
		h.refreshOutlook(tx)
		h.advanceSurvey(tx)
		if !tx.Settings.Paused {
			h.fillWindow(ctx, tx)
			h.launch(ctx)
		}
		h.backlogged.Store(h.scheduler.Waiting() > 0)
		h.returnTickets(ctx)
		h.answer(tx)
		return nil
	})
}

func (h *Healer) readInbox() {
	h.inbox.Lock()
	defer h.inbox.Unlock()
	if len(h.survey.changed) > maxChanged {
		return
	}
	if h.inbox.overflow {
		h.follow(nil, h.outlook)
	}
	h.survey.changed = append(h.survey.changed, h.inbox.changed...)
	h.inbox.changed = nil
	h.inbox.overflow = false
}

func (h *Healer) refreshOutlook(tx *state.Tx) {
	now := h.cluster.Clock()
	storm := isStorm(tx.Shape, func(node string) bool { return tx.NodeUse(node).Blocks > 0 })
	if storm {
		// Nodes come back from a partition one by one. The last get a fresh wait.
		h.calmSince = now
	}
	before, after := h.outlook, look(tx.Shape, h.cluster.Full(), storm, now, h.calmSince)
	if after.same(before) {
		return
	}
	if storm && (before == nil || !before.storm) {
		h.log.Warn("much of the cluster is down at once; automatic repair waits for it")
	}
	after.planner = after.Planner(func(node *api.Node) bool { return after.takes(node.Id) })
	h.outlook = after
	h.withdraw(func(*job) bool { return true })
	for _, j := range h.running {
		if after.Settings.Paused || j.doomed(after) {
			j.cancel()
		}
	}
	h.follow(before, after)
}

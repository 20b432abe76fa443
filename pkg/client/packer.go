package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/stripeio"
)

const (
	// maxPackedBytes is the largest object that goes into a pack.
	maxPackedBytes = 1 << 20

	// A pack takes what is waiting, up to these.
	maxPackBytes   = 16 << 20
	maxPackObjects = 1000

	// Packs are largest when only one is written at a time. So another worker starts only
	// when enough bytes wait to be worth a stripe, or when the last pack seems to be stuck.
	maxWorkers       = 4
	extraWorkerBytes = 6 << 20
	stuckAfter       = 200 * time.Millisecond

	// After a pack of at least minWritersToAwait objects, the next one waits for the same
	// writers, but for no longer than that pack took, or than maxWaitForWriters.
	minWritersToAwait = 4
	maxWaitForWriters = 10 * time.Millisecond

	// The packer is busy if a pack begins this soon after the last one ended. Its commit
	// then reserves the next stripe, which is kept for as long.
	busyWithin = 100 * time.Millisecond
)

var errClosed = errors.New("the client is closed")

// packer is group commit: the small objects that arrive while one pack is being written go
// together in the next. A lone writer never waits for others, and nobody is answered before
// the commit. This file decides what goes into each pack, and packwrite.go writes it.
type packer struct {
	stripes *stripeio.Client
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	mu           sync.Mutex
	waiting      []*pendingPut // one for each blocked caller
	waitingBytes int64
	workers      int
	began, ended time.Time   // of the latest pack
	stuckTimer   *time.Timer // fires stuckAfter the latest pack began
	reserved     []reservedAhead
	// writersBack is closed, and set to nil, once awaitedPuts objects are waiting.
	writersBack chan struct{}
	awaitedPuts int
}

// pendingPut is one small object. The packer owns it and its data.
type pendingPut struct {
	ctx  context.Context
	put  *api.Put
	data *[]byte
	done chan struct{}
	// sent is set, under the packer's lock, once it is part of a commit.
	sent   bool
	result *api.PutResult
	err    error
}

func (p *pendingPut) size() int64 { return p.put.Object.Size }

func newPacker(stripes *stripeio.Client) *packer {
	p := &packer{stripes: stripes}
	p.ctx, p.cancel = context.WithCancelCause(context.Background())
	p.stuckTimer = time.AfterFunc(stuckAfter, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.startWorkerIfNeeded()
	})
	return p
}

func (p *packer) close() {
	p.mu.Lock()
	p.cancel(errClosed)
	p.stuckTimer.Stop()
	p.mu.Unlock()
	p.running.Wait()
}

// put stores one object in the next pack, and returns once that is committed.
func (p *packer) put(ctx context.Context, put *api.Put, data *[]byte) (*api.PutResult, error) {
	pending := &pendingPut{ctx: ctx, put: proto.CloneOf(put), data: data, done: make(chan struct{})}
	p.enqueue(pending)
	select {
	case <-pending.done:
		return pending.result, pending.err
	case <-p.ctx.Done():
		return nil, errClosed
	case <-ctx.Done():
	}
	if p.withdraw(pending) {
		return nil, ctx.Err()
	}
	// The commit goes on for the others' sake. If the caller left now, it might land
	// on top of the caller's next write.
	<-pending.done
	return pending.result, pending.err
}

func (p *packer) enqueue(pending *pendingPut) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, pending)
	p.waitingBytes += pending.size()
	if p.writersBack != nil && (len(p.waiting) >= p.awaitedPuts || p.waitingBytes >= extraWorkerBytes) {
		close(p.writersBack)
		p.writersBack = nil
	}
	p.startWorkerIfNeeded()
}

// withdraw takes a put whose context has ended off the queue, and reports whether it is sure
// never to be committed.
func (p *packer) withdraw(pending *pendingPut) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if at := slices.Index(p.waiting, pending); at >= 0 {
		p.waiting = slices.Delete(p.waiting, at, at+1)
		p.waitingBytes -= pending.size()
	}
	return !pending.sent
}

// startWorkerIfNeeded starts writing another pack if one is called for. The caller holds the lock.
func (p *packer) startWorkerIfNeeded() {
	if len(p.waiting) == 0 || p.workers == maxWorkers || p.ctx.Err() != nil {
		return
	}
	muchWaiting := p.waitingBytes >= extraWorkerBytes || len(p.waiting) >= maxPackObjects
	if p.workers == 0 || muchWaiting || time.Since(p.began) >= stuckAfter {
		p.workers++
		pack, busy := p.takePack()
		p.running.Go(func() { p.runWorker(pack, busy) })
	}
}

// takePack takes the next pack off the queue, and reports whether another is likely to
// follow. The caller holds the lock.
func (p *packer) takePack() (pack []*pendingPut, busy bool) {
	var size int64
	for _, next := range p.waiting {
		if len(pack) == maxPackObjects || size+next.size() > maxPackBytes {
			break
		}
		pack = append(pack, next)
		size += next.size()
	}
	p.waiting = slices.Delete(p.waiting, 0, len(pack))
	p.waitingBytes -= size
	p.began = time.Now()
	p.stuckTimer.Reset(stuckAfter)
	return pack, p.began.Sub(p.ended) < busyWithin
}

// runWorker writes packs, beginning with the given one, until none is waiting.
func (p *packer) runWorker(pack []*pendingPut, busy bool) {
	for len(pack) > 0 {
		began := time.Now()
		p.writePack(pack, busy)
		writersBack := p.expectWriters(pack)
		for _, pending := range pack {
			close(pending.done)
		}
		if writersBack != nil {
			select {
			case <-writersBack:
			case <-time.After(min(time.Since(began), maxWaitForWriters)):
			}
		}
		pack, busy = p.nextPack(writersBack)
	}
}

// expectWriters returns a channel that closes when the writers of a finished pack have come
// back with their next objects, or nil if that is not worth a wait. Without it, busy writers
// split into two groups, each of which waits out the other's pack.
func (p *packer) expectWriters(pack []*pendingPut) chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	awaited := len(p.waiting) + len(pack)
	if len(pack) < minWritersToAwait || p.workers > 1 || awaited > maxPackObjects || p.waitingBytes >= extraWorkerBytes {
		return nil
	}
	p.writersBack = make(chan struct{})
	p.awaitedPuts = awaited
	return p.writersBack
}

// nextPack ends a worker's wait for writers, and returns its next pack. If there is none, the
// worker no longer counts as running.
func (p *packer) nextPack(writersBack chan struct{}) (pack []*pendingPut, busy bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.writersBack == writersBack {
		p.writersBack = nil
	}
	p.ended = time.Now()
	if len(p.waiting) == 0 || p.ctx.Err() != nil {
		p.workers--
		return nil, false
	}
	return p.takePack()
}

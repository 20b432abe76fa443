package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/stripeio"
)

const (
	maxPackedBytes = 1 << 20

	// A pack takes what is waiting, up to these.
	maxPackBytes   = 16 << 20
	maxPackObjects = 1000

	// One pack at a time gathers the most. Another starts beside it only for
	// enough bytes to be worth a stripe, or when it seems to be stuck.
	maxLanes   = 4
	laneBytes  = 6 << 20
	stuckAfter = 200 * time.Millisecond

	// After a pack of at least minCrowd, the next waits for the same writers, but for
	// no longer than that pack took, or than maxGather.
	minCrowd  = 4
	maxGather = 10 * time.Millisecond

	// A commit that follows the last this closely reserves the next stripe, and that
	// is kept for as long.
	busyWithin = 100 * time.Millisecond
)

var errClosed = errors.New("the client is closed")

// packer is group commit: the small objects that arrive while one pack is being
// written go together in the next. A lone writer never waits for company, and
// nobody is answered before the commit.
type packer struct {
	stripes *stripeio.Client
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	mu           sync.Mutex
	waiting      []*pendingPut // one for each blocked caller
	waitingBytes int64
	lanes        int
	began, ended time.Time // of the latest pack
	unstick      *time.Timer
	spares       []spare
	// gathered is closed, and set to nil, once awaited parcels are waiting.
	gathered chan struct{}
	awaited  int
}

// pendingPut is one object. The packer owns it and its data.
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

func newPacker(stripes *stripeio.Client) *packer {
	p := &packer{stripes: stripes}
	p.ctx, p.cancel = context.WithCancelCause(context.Background())
	p.unstick = time.AfterFunc(stuckAfter, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.addLane()
	})
	return p
}

func (p *packer) close() {
	p.mu.Lock()
	p.cancel(errClosed)
	p.unstick.Stop()
	p.mu.Unlock()
	p.running.Wait()
}

func (p *packer) put(ctx context.Context, put *api.Put, data *[]byte) (*api.PutResult, error) {
	one := &pendingPut{ctx: ctx, put: proto.CloneOf(put), data: data, done: make(chan struct{})}
	p.mu.Lock()
	p.waiting, p.waitingBytes = append(p.waiting, one), p.waitingBytes+put.Object.Size
	if p.gathered != nil && (len(p.waiting) >= p.awaited || p.waitingBytes >= laneBytes) {
		close(p.gathered)
		p.gathered = nil
	}
	p.addLane()
	p.mu.Unlock()
	select {
	case <-one.done:
		return one.result, one.err
	case <-p.ctx.Done():
		return nil, errClosed
	case <-ctx.Done():
	}
	if p.withdraw(one) {
		return nil, ctx.Err()
	}
	// The commit goes on for the others' sake. If the caller left now, it might land
	// on top of the caller's next write.
	<-one.done
	return one.result, one.err
}

// withdraw takes a parcel whose context has ended, and reports whether it is sure
// never to be committed.
func (p *packer) withdraw(one *pendingPut) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if at := slices.Index(p.waiting, one); at >= 0 {
		p.waiting, p.waitingBytes = slices.Delete(p.waiting, at, at+1), p.waitingBytes-one.put.Object.Size
	}
	return !one.sent
}

// addLane starts another pack if one is called for. The caller holds the lock.
func (p *packer) addLane() {
	if len(p.waiting) == 0 || p.lanes == maxLanes || p.ctx.Err() != nil {
		return
	}
	if p.lanes == 0 || p.waitingBytes >= laneBytes || len(p.waiting) >= maxPackObjects || time.Since(p.began) >= stuckAfter {
		p.lanes++
		pack, busy := p.take()
		p.running.Go(func() { p.runLane(pack, busy) })
	}
}

// take removes the next pack, and reports whether another is likely to follow. The
// caller holds the lock.
func (p *packer) take() (pack []*pendingPut, busy bool) {
	var size int64
	for len(pack) < min(len(p.waiting), maxPackObjects) && size+p.waiting[len(pack)].put.Object.Size <= maxPackBytes {
		next := p.waiting[len(pack)]
		pack, size = append(pack, next), size+next.put.Object.Size
	}
	p.waiting, p.waitingBytes, p.began = slices.Delete(p.waiting, 0, len(pack)), p.waitingBytes-size, time.Now()
	p.unstick.Reset(stuckAfter)
	return pack, p.began.Sub(p.ended) < busyWithin
}

func (p *packer) runLane(pack []*pendingPut, busy bool) {
	for len(pack) > 0 {
		began := time.Now()
		p.send(pack, busy)
		gathered := p.expectBack(pack)
		for _, one := range pack {
			close(one.done)
		}
		if gathered != nil {
			select {
			case <-gathered:
			case <-time.After(min(time.Since(began), maxGather)):
			}
		}
		p.mu.Lock()
		if p.gathered == gathered {
			p.gathered = nil
		}
		if pack, p.ended = nil, time.Now(); len(p.waiting) > 0 && p.ctx.Err() == nil {
			pack, busy = p.take()
		} else {
			p.lanes--
		}
		p.mu.Unlock()
	}
}

// expectBack returns a channel that closes when the writers of a finished pack have
// come back with their next objects, or nil if that is not worth a wait. Without it,
// busy writers split into two crowds, each of which sits out the other's pack.
func (p *packer) expectBack(pack []*pendingPut) chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	awaited := len(p.waiting) + len(pack)
	if len(pack) < minCrowd || p.lanes > 1 || awaited > maxPackObjects || p.waitingBytes >= laneBytes {
		return nil
	}
	p.gathered, p.awaited = make(chan struct{}), awaited
	return p.gathered
}

func (p *packer) send(pack []*pendingPut, busy bool) {
	// Empty objects need no stripe, and would only waste one that was reserved ahead.
	var reserved *api.ReserveResponse
	hasBytes := slices.ContainsFunc(pack, func(one *pendingPut) bool { return len(*one.data) > 0 })
	if busy = busy && hasBytes; hasBytes {
		reserved = p.takeSpare()
	}
	err := p.write(pack, reserved, busy)
	if reserved != nil && fault.Reason(err) == api.Reason_REASON_LEASE_CLOSED {
		err = p.write(pack, nil, busy)
	}
	for _, one := range pack {
		if one.result == nil && one.err == nil {
			one.err = err
		}
		releaseHead(one.data)
	}
}

func (p *packer) write(pack []*pendingPut, reserved *api.ReserveResponse, busy bool) error {
	var readers []io.Reader
	var size int64
	for _, one := range pack {
		readers, size = append(readers, bytes.NewReader(*one.data)), size+one.put.Object.Size
	}
	write := p.stripes.NewWriter(p.ctx, "", reserved)
	defer write.Close()
	stored, err := write.Store(io.MultiReader(readers...), size)
	if err != nil {
		return err
	}
	request := &api.CommitRequest{}
	if busy {
		request.Next = &api.ReserveRequest{Avoid: p.stripes.AvoidedNodes()}
	}
	var wanted []*pendingPut
	var offset int64
	p.mu.Lock()
	for _, one := range pack {
		one.put.Extents, offset = extents.Clip(stored, offset, one.put.Object.Size), offset+one.put.Object.Size
		if one.err = one.ctx.Err(); one.err == nil {
			wanted, request.Puts, one.sent = append(wanted, one), append(request.Puts, one.put), true
		}
	}
	p.mu.Unlock()
	response, err := write.Commit(request)
	if err != nil {
		return err
	}
	p.keepSpare(response.Next)
	for i, one := range wanted {
		one.result = response.Results[i]
	}
	return nil
}

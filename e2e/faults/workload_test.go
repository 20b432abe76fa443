//go:build netns

package faults

import (
	"context"
	"crypto/md5"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/pkg/client"
)

const (
	workers = 12
	// Hot keys are overwritten and deleted by everyone. The rest are written once,
	// so their bytes have to last through all the faults that follow.
	hotKeys               = 12
	hotPrefix, oncePrefix = "hot/", "once/"
	// callTimeout outlasts a search for the leader, and any one fault.
	callTimeout = 40 * time.Second
)

// value is the bytes of an object.
type value struct {
	seed uint64
	size int
	md5  [md5.Size]byte
	etag string
}

func (v value) bytes() []byte { return rig.Bytes(v.seed, v.size) }

// workload is what the clients share.
type workload struct {
	*site
	journal *journal
	routes  []route
	// values maps each ETag that was ever sent to its value.
	values sync.Map
	// firstStripes maps write-once keys to their first stripe, to see compaction.
	firstStripes sync.Map
	compacted    atomic.Int64
	repaired     *api.RepairStatus

	mu   sync.Mutex
	keys []string // the hot keys, then the others as their writes begin
}

func newWorkload(s *site, j *journal) *workload {
	w := &workload{site: s, journal: j}
	for i := range hotKeys {
		w.keys = append(w.keys, fmt.Sprintf("%s%02d", hotPrefix, i))
	}
	for _, p := range s.gateways {
		library, web := s.newClient(s.MetaAddresses()...), &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: workers}}
		s.TB.Cleanup(func() {
			web.CloseIdleConnections()
			rig.Must(s.TB, library.Close())
		})
		w.routes = append(w.routes, native{library, w.noteStripe}, s3{p.Address, s.key, web})
	}
	return w
}

func (w *workload) newValue(seed uint64, size int, inParts bool) value {
	v := value{seed: seed, size: size}
	v.md5 = md5.Sum(v.bytes())
	if v.etag = fmt.Sprintf("%x", v.md5); inParts {
		v.etag = fmt.Sprintf("%x-1", md5.Sum(v.md5[:]))
	}
	w.values.Store(v.etag, v)
	return v
}

func (w *workload) newKey() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	key := fmt.Sprintf("%s%d/%05d", oncePrefix, len(w.keys)%10, len(w.keys))
	w.keys = append(w.keys, key)
	return key
}

func (w *workload) keysUnder(prefix string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.keys), func(key string) bool { return !strings.HasPrefix(key, prefix) })
}

func (w *workload) noteStripe(ctx context.Context, handle *client.Handle) {
	if key := handle.Object().Key; strings.HasPrefix(key, oncePrefix) {
		if stripes, err := handle.Stripes(ctx); err == nil && len(stripes) > 0 {
			if was, known := w.firstStripes.Swap(key, stripes[0].ID); known && was != stripes[0].ID {
				w.compacted.Add(1)
			}
		}
	}
}

// caller returns the client that is none of the workers.
func (w *workload) caller(r route) caller { return caller{w, workers, r} }

// preload stores objects that meet every fault of the run.
func (w *workload) preload() {
	rng, c := rand.New(rand.NewPCG(*seed, 0)), w.caller(w.routes[0])
	for _, size := range []int{0, 1, 100, 5000, 70_000, 300_000, 1 << 20, 1<<20 + 1} {
		key, v := w.newKey(), w.newValue(rng.Uint64(), size, false)
		retryOrFail(w.TB, "a first object", func(ctx context.Context) error { return c.put(ctx, key, v, "") })
	}
}

// witness connects to one metaserver. The function that it returns sends reads
// there, wakes the server, and waits for them.
func (w *workload) witness(address string) func(thaw func()) {
	const toArrive = 50 * time.Millisecond
	library := w.newClient(address)
	c := w.caller(native{library, w.noteStripe})
	list := func(ctx context.Context) error { return c.list(ctx, hotPrefix) }
	_ = retry(0, list) // It is only for the connection, and the journal has any error.
	return func(thaw func()) {
		defer library.Close()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		var reads sync.WaitGroup
		reads.Go(func() { _ = list(ctx) })
		for _, key := range w.keysUnder(hotPrefix) {
			reads.Go(func() { _, _ = c.stat(ctx, key) })
		}
		time.Sleep(toArrive)
		thaw()
		reads.Wait()
	}
}

// readBack reads every key of a healed cluster. The history then shows any that is lost.
func (w *workload) readBack() {
	for i, key := range w.keysUnder("") {
		c := w.caller(w.routes[i%len(w.routes)])
		retryOrFail(w.TB, key+" to be read", func(ctx context.Context) error { return c.get(ctx, key, 0, -1) })
	}
	for _, r := range w.routes {
		retryOrFail(w.TB, "a listing", func(ctx context.Context) error { return w.caller(r).list(ctx, "") })
	}
	w.repaired = w.Status().Repair
}

func (w *workload) deleteAll() {
	w.set("upload-expiry", "1s")
	for keys := range slices.Chunk(w.keysUnder(""), 1000) {
		retryOrFail(w.TB, "the objects to be deleted", func(ctx context.Context) error {
			_, err := w.Client.Delete(ctx, rig.Bucket, keys...)
			return err
		})
	}
}

func (w *workload) progress() string {
	return fmt.Sprintf("%d blocks rebuilt and %d moved, %d compactions of an object seen",
		w.repaired.GetRebuilt().GetBlocks(), w.repaired.GetMoved().GetBlocks(), w.compacted.Load())
}

//go:build mounts

package disks

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/base/sigv4"
)

// s3 calls one gateway. It never tries again, as an SDK would, so every failure shows.
type s3 struct {
	address string
	key     rig.Key
	http    *http.Client
}

// addS3 starts a gateway, and makes the bucket that it is called on.
func (c cluster) addS3() s3 {
	c.Ctl("mb", rig.Bucket)
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}, Timeout: rig.Timeout}
	c.TB.Cleanup(client.CloseIdleConnections)
	return s3{key: c.NewKey("disks"), address: c.AddGateway().Address, http: client}
}

func (s s3) put(key string, content []byte) error {
	return s.call(http.MethodPut, key, content, &bytes.Buffer{})
}

// check gets an object into a buffer, and compares every byte.
func (s s3) check(key string, want []byte, buffer *bytes.Buffer) error {
	if err := s.call(http.MethodGet, key, nil, buffer); err != nil {
		return err
	}
	if !bytes.Equal(buffer.Bytes(), want) {
		return fmt.Errorf("GET %s: wrong bytes", key)
	}
	return nil
}

func (s s3) call(method, key string, body []byte, answer *bytes.Buffer) error {
	request, err := http.NewRequest(method, "http://"+s.address+"/"+rig.Bucket+"/"+key, bytes.NewReader(body))
	if err != nil {
		return err
	}
	sigv4.Sign(request, s.key.ID, s.key.Secret, sigv4.UnsignedPayload, time.Now())
	response, err := s.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer.Reset()
	if _, err := io.Copy(answer, response.Body); err != nil {
		return fmt.Errorf("%s %s: %w", method, key, err)
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s %s: %s: %s", method, key, response.Status, answer)
	}
	return nil
}

const (
	smallPut = 4 << 10
	largePut = 16 << 20
)

// clientSizes has the size of each client's objects.
var clientSizes = []int{smallPut, smallPut, smallPut, smallPut, largePut, largePut}

// request is a put or a get that has ended.
type request struct {
	size         int
	began, ended time.Time
}

// traffic is clients that each put an object and get it back, over and over. A request
// that fails also fails the test.
type traffic struct {
	tb      testing.TB
	s3      s3
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	requests []request
}

// startTraffic starts clients that rest for a time after each get.
func startTraffic(tb testing.TB, gateway s3, rest time.Duration) *traffic {
	ctx, cancel := context.WithCancel(tb.Context())
	t := &traffic{tb: tb, s3: gateway, cancel: cancel}
	for number, size := range clientSizes {
		t.running.Go(func() { t.runClient(ctx, number, size, rest) })
	}
	tb.Cleanup(func() { t.stop() })
	return t
}

func (t *traffic) runClient(ctx context.Context, number, size int, rest time.Duration) {
	key := fmt.Sprintf("traffic/%d", number)
	content := rig.Bytes(uint64(number), size)
	var buffer bytes.Buffer
	for round := uint64(0); ctx.Err() == nil; round++ {
		binary.BigEndian.PutUint64(content, round) // A get of an earlier put must not pass.
		err := t.timed(size, func() error { return t.s3.put(key, content) })
		if err == nil {
			err = t.timed(size, func() error { return t.s3.check(key, content, &buffer) })
		}
		if err != nil {
			t.tb.Errorf("at %s, a request of %d bytes failed: %v", time.Now().Format(time.TimeOnly), size, err)
			return
		}
		pause.For(ctx, rest)
	}
}

func (t *traffic) timed(size int, call func() error) error {
	r := request{size: size, began: time.Now()}
	err := call()
	r.ended = time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.requests = append(t.requests, r)
	return err
}

// stop lets the requests under way end, and returns how long the slowest of all took.
func (t *traffic) stop() (slowest time.Duration) {
	t.cancel()
	t.running.Wait()
	for _, r := range t.requests {
		slowest = max(slowest, r.ended.Sub(r.began))
	}
	return slowest
}

// rate returns how many requests of a size ended in each second of a period.
func (t *traffic) rate(size int, from, to time.Time) float64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	count := 0
	for _, r := range t.requests {
		if r.size == size && r.ended.After(from) && r.ended.Before(to) {
			count++
		}
	}
	return float64(count) / to.Sub(from).Seconds()
}

package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	listedKeys = 3000
	// maxWrittenBytes ends a load early, so that what it wrote is read from memory
	// by a fast store and a slow one alike.
	maxWrittenBytes = 2 << 30
	// Each object is the same noise from another offset.
	offsets = 4093
)

// result is one line of output.
type result struct {
	Load      string  `json:"load"`
	PerSecond float64 `json:"per_second"`
	MBPerS    float64 `json:"mb_per_s"`
	MedianMS  float64 `json:"median_ms"`
	P99MS     float64 `json:"p99_ms"`
}

// group is the loads that share a bucket.
type group struct {
	name          string
	size, clients int
}

var groups = []group{
	{name: "64MiB", size: 64 << 20, clients: 4},
	{name: "1MiB", size: 1 << 20, clients: 16},
	{name: "4KiB", size: 4 << 10, clients: 32},
	{name: "lone", size: 4 << 10, clients: 1},
	{name: "list", size: 4 << 10, clients: 32},
}

func (g group) run(ctx context.Context, b *bucket, length time.Duration, report func(result)) error {
	noise := make([]byte, g.size+offsets)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // It never fails.
	content := func(object int64) []byte { return noise[object%offsets:][:g.size] }
	put := func(ctx context.Context, object int64, _ []byte) error {
		return b.call(ctx, http.MethodPut, b.path(object), content(object), nil)
	}
	if g.name == "list" {
		if _, _, err := g.measure(ctx, time.Hour, listedKeys, put); err != nil {
			return err
		}
		return measureListing(ctx, b, length, report)
	}
	r, objects, err := g.measure(ctx, length, int64(maxWrittenBytes/g.size), put)
	r.Load = "PUT " + g.name
	if err != nil {
		return err
	}
	report(r)
	if g.clients == 1 {
		return nil
	}
	r, _, err = g.measure(ctx, length, math.MaxInt64, func(ctx context.Context, _ int64, buffer []byte) error {
		object := rand.Int64N(objects)
		return b.call(ctx, http.MethodGet, b.path(object), nil, func(body io.Reader) error {
			return expect(body, content(object), buffer)
		})
	})
	r.Load = "GET " + g.name
	if err == nil {
		report(r)
	}
	return err
}

// expect reads a body through buffer, and fails unless it is exactly want.
func expect(body io.Reader, want, buffer []byte) error {
	for {
		n, err := body.Read(buffer)
		if n > len(want) || !bytes.Equal(buffer[:n], want[:n]) || err == io.EOF && n < len(want) {
			return fmt.Errorf("an object came back wrong, %d bytes from its end", len(want))
		}
		want = want[n:]
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// measure calls do for a length of time, or at most most times, and returns the rates
// and the number of calls. Each client makes one request at a time. Those that are under
// way at the end finish, and count.
func (g group) measure(ctx context.Context, length time.Duration, most int64, do func(ctx context.Context, number int64, buffer []byte) error) (result, int64, error) {
	var next atomic.Int64
	times := make([][]time.Duration, g.clients)
	clients, ctx := errgroup.WithContext(ctx)
	began := time.Now()
	for i := range g.clients {
		clients.Go(func() error {
			buffer := make([]byte, min(g.size+1, 256<<10))
			for start := time.Now(); start.Sub(began) < length; start = time.Now() {
				number := next.Add(1) - 1
				if number >= most {
					break
				}
				if err := do(ctx, number, buffer); err != nil {
					return err
				}
				times[i] = append(times[i], time.Since(start))
			}
			return nil
		})
	}
	err := clients.Wait()
	all := slices.Sorted(slices.Values(slices.Concat(times...)))
	if err != nil || len(all) == 0 {
		return result{}, 0, fmt.Errorf("after %d requests: %w", len(all), err)
	}
	rate := float64(len(all)) / time.Since(began).Seconds()
	percentile := func(p int) float64 { return float64(all[len(all)*p/100].Microseconds()) / 1000 }
	return result{
		PerSecond: math.Round(rate*10) / 10,
		MBPerS:    math.Round(rate*float64(g.size)/1e5) / 10,
		MedianMS:  percentile(50),
		P99MS:     percentile(99),
	}, int64(len(all)), nil
}

// measureListing counts keys a second, for one client that lists the bucket again
// and again.
func measureListing(ctx context.Context, b *bucket, length time.Duration, report func(result)) error {
	r, _, err := group{clients: 1}.measure(ctx, length, math.MaxInt64, func(ctx context.Context, _ int64, _ []byte) error {
		seen := 0
		err := b.list(ctx, func(keys []string) error {
			seen += len(keys)
			return nil
		})
		if err == nil && seen != listedKeys {
			err = fmt.Errorf("listed %d of %d keys", seen, listedKeys)
		}
		return err
	})
	r.Load = "LIST"
	r.PerSecond = math.Round(r.PerSecond * listedKeys)
	if err == nil {
		report(r)
	}
	return err
}

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

const smallObjectBytes = 4 << 10

func smallKey(i int) string { return fmt.Sprintf("%07d", i) }

func inParallel(tb testing.TB, numbers []int, limit int, do func(int) error) {
	var group errgroup.Group
	group.SetLimit(limit)
	for _, i := range numbers {
		group.Go(func() error { return do(i) })
	}
	rig.Must(tb, group.Wait())
}

// allocated returns what the datanodes' folders take of the disk, as du does.
func allocated(c *rig.Cluster) (bytes, files int64) {
	for _, node := range c.Nodes {
		// The sweep may delete a file under the walk.
		_ = filepath.WalkDir(node.Dir, func(path string, entry fs.DirEntry, err error) error {
			var stat syscall.Stat_t
			if err == nil && syscall.Stat(path, &stat) == nil {
				if bytes += stat.Blocks * 512; filepath.Base(filepath.Dir(filepath.Dir(path))) == "blocks" && !entry.IsDir() {
					files++
				}
			}
			return nil
		})
	}
	return bytes, files
}

// overhead waits for compaction and the sweep, and returns the disk space taken for
// each byte of objects.
func overhead(b *testing.B, c *rig.Cluster) float64 {
	began := time.Now()
	var ratio float64
	err := await.Within(30*time.Minute, 2*time.Second, func() error {
		status := c.Status()
		if status.SmallStripes >= 16 || status.DeadBytes*10 > status.StripeBytes {
			return errors.New("compaction has work left")
		}
		bytes, files := allocated(c)
		if files != status.Stripes.Total*9 {
			return errors.New("dead blocks are still on the disks")
		}
		b.Logf("%d objects in %d stripes after %.0f s", status.Objects, status.Stripes.Total, time.Since(began).Seconds())
		ratio = float64(bytes) / float64(status.ObjectBytes)
		return nil
	})
	if err != nil {
		b.Fatal(err)
	}
	return ratio
}

// pageTime returns the median milliseconds for 1000 keys from a random place.
func pageTime(b *testing.B, c *rig.Cluster, objects int) float64 {
	var times []float64
	for range 201 {
		began := time.Now()
		page, err := c.Client.List(b.Context(), rig.Bucket, client.ListOptions{After: smallKey(rand.IntN(objects - 1000))})
		if times = append(times, time.Since(began).Seconds()*1000); err != nil || len(page.Objects) != 1000 {
			b.Fatalf("listed %d keys: %v", len(page.Objects), err)
		}
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func BenchmarkMillionSmallObjects(b *testing.B) {
	const objects, few, writers = 1_000_000, 10_000, 512
	c := rig.Start(b, rig.Options{Racks: rig.Even(4, 3)})
	c.Ctl("layout", "apply", "--code", "rs-6-3")
	c.Ctl("mb", rig.Bucket)
	numbers := make([]int, objects)
	for i := range numbers {
		numbers[i] = i
	}
	put := func(i int) error {
		_, err := c.Client.Put(b.Context(), rig.Bucket, smallKey(i), bytes.NewReader(rig.Bytes(uint64(i), smallObjectBytes)), client.PutOptions{})
		return err
	}
	inParallel(b, numbers[:few], writers, put)
	b.ReportMetric(pageTime(b, c, few), "ms/page-of-10k")
	began := time.Now()
	inParallel(b, numbers[few:], writers, put)
	b.ReportMetric((objects-few)/time.Since(began).Seconds(), "puts/s")

	for _, name := range []string{"compact-after", "delete-grace"} {
		_, err := c.Admin.SetConfig(b.Context(), &api.SetConfigRequest{Name: name, Value: "0"})
		rig.Must(b, err)
	}
	b.ReportMetric(overhead(b, c), "overhead-compacted")
	b.ReportMetric(pageTime(b, c, objects), "ms/page-of-1M")

	// Compaction waits, or it would copy the same objects again and again meanwhile.
	c.Ctl("config", "set", "compact-after", "never")
	rand.New(rand.NewPCG(1, 1)).Shuffle(objects, func(i, j int) { numbers[i], numbers[j] = numbers[j], numbers[i] })
	for batch := range slices.Chunk(slices.Sorted(slices.Values(numbers[objects/2:])), 1000) {
		var keys []string
		for _, i := range batch {
			keys = append(keys, smallKey(i))
		}
		_, err := c.Client.Delete(b.Context(), rig.Bucket, keys...)
		rig.Must(b, err)
	}
	c.Ctl("config", "set", "compact-after", "0")
	b.ReportMetric(overhead(b, c), "overhead-halved")

	inParallel(b, numbers[:few], 32, func(i int) error {
		var got bytes.Buffer
		handle, err := c.Client.Open(b.Context(), rig.Bucket, smallKey(i))
		if err == nil {
			err = handle.Read(b.Context(), &got, 0, -1)
		}
		if err == nil && !bytes.Equal(got.Bytes(), rig.Bytes(uint64(i), smallObjectBytes)) {
			err = fmt.Errorf("object %d has changed", i)
		}
		return err
	})
}

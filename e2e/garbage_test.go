package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

func filesOn(t *testing.T, c *rig.Cluster) (blocks, unfinished int) {
	for _, node := range c.Nodes {
		incoming, err := filepath.Glob(filepath.Join(node.Dir, "incoming", "*"))
		rig.Must(t, err)
		blocks, unfinished = blocks+len(node.BlockFiles()), unfinished+len(incoming)
	}
	return blocks, unfinished
}

func awaitEmptyDisks(t *testing.T, c *rig.Cluster) {
	t.Helper()
	await.NoError(t, func() error {
		if blocks, unfinished := filesOn(t, c); blocks+unfinished > 0 {
			return fmt.Errorf("%d blocks and %d unfinished files are left", blocks, unfinished)
		}
		return nil
	})
}

func TestReadsOutliveDeletesOnlyWithinTheGrace(t *testing.T) {
	t.Parallel()
	c, _ := loaded(t, rig.Options{Racks: rig.Even(4, 1)}, 2, 1, 4<<10, 0)
	// More stripes than come with the lookup, so the reader must ask again.
	objects := c.Store("", 2, 50*8<<10)
	var handles []*client.Handle
	for _, object := range objects {
		handle, err := c.Client.Open(t.Context(), rig.Bucket, object.Key)
		rig.Must(t, err)
		handles = append(handles, handle)
	}
	c.Ctl("rm", rig.Bucket+"/"+objects[0].Key)
	newer := rig.Object{Key: objects[1].Key, Seed: 99, Size: objects[1].Size}
	rig.Must(t, newer.Put(t.Context(), c.Client))
	for i, handle := range handles {
		var got bytes.Buffer
		rig.Must(t, handle.Read(t.Context(), &got, 0, -1))
		if !bytes.Equal(got.Bytes(), rig.Bytes(objects[i].Seed, int(objects[i].Size))) {
			t.Fatalf("read %d did not finish with the old bytes", i)
		}
	}

	c.Ctl("config", "set", "delete-grace", "1s")
	awaitNoLeak(c)
	for i, handle := range handles {
		var got bytes.Buffer
		if err := handle.Read(t.Context(), &got, 0, -1); !errors.Is(err, client.ErrConflict) || got.Len() > 0 {
			t.Errorf("read %d past the grace gave %d bytes and %v", i, got.Len(), err)
		}
	}
	c.Check([]rig.Object{newer})
	c.Ctl("rm", "-r", rig.Bucket)
	awaitEmptyDisks(t, c)
}

func TestAKilledWriterLeavesNothing(t *testing.T) {
	t.Parallel()
	c, _ := loaded(t, rig.Options{Racks: rig.Even(4, 1)}, 2, 1, 1<<20, 0)
	c.Ctl("config", "set", "lease-time", "2s")
	put := c.Command("put", "-", rig.Bucket+"/never")
	stdin, err := put.StdinPipe()
	rig.Must(t, err)
	rig.Must(t, put.Start())
	_, err = io.CopyN(stdin, rig.Noise(1), 5<<20)
	rig.Must(t, err)
	await.NoError(t, func() error {
		if blocks, unfinished := filesOn(t, c); blocks != 6 || unfinished != 3 {
			return fmt.Errorf("%d blocks and %d unfinished files", blocks, unfinished)
		}
		return nil
	})
	rig.Must(t, put.Process.Kill())
	if put.Wait() == nil {
		t.Fatal("the put finished")
	}
	awaitEmptyDisks(t, c)
	c.Refuses("no key", "stat", rig.Bucket+"/never")
}

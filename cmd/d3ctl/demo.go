package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/fsck"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/repair"
)

// The paper's testbed, with the fewest stripes that use every pair of racks alike.
const (
	demoRacks      = 8
	demoNodes      = 3
	demoCode       = "rs-6-3"
	demoDataBlocks = 6
	demoStripes    = demoRacks * (demoRacks - 1)
	demoBucket     = "demo"
	sampleKey      = "sample"
	// Blocks are as small as keeps the demo quick, and grow only for large files.
	demoBlockBytes    = 64 << 10
	maxDemoBlockBytes = 16 << 20
	sampleBytes       = demoStripes * demoDataBlocks * demoBlockBytes
)

func demoCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "demo [FILE...]",
		Short: "Watch a throw-away cluster lose a node and repair it",
		Long: `Start a cluster in this process, store sample data and any files or folders given,
destroy a node, rebuild it, check every byte, and draw what crossed racks.
The cluster lives in a temporary folder, which is removed at the end.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			// A closed terminal or pipe must not leave the folder behind either.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			signal.Ignore(syscall.SIGPIPE)
			return a.runDemo(ctx, args)
		},
	}
}

type demo struct {
	*app
	cluster *localcluster.Cluster
	files   []demoFile
	bytes   int64
	// sums holds the SHA-256 of each stored object, by key.
	sums sync.Map
}

type demoFile struct {
	path, key string
	size      int64
}

type demoJSON struct {
	Code      string `json:"code"`
	Racks     int    `json:"racks"`
	Nodes     int    `json:"nodes"`
	Objects   int    `json:"objects"`
	Bytes     int64  `json:"bytes"`
	Failed    string `json:"failed"`
	Aggregate work   `json:"aggregate"`
	Plain     work   `json:"plain"`
}

func (a *app) runDemo(ctx context.Context, paths []string) error {
	d := &demo{app: a, bytes: sampleBytes}
	if err := d.findFiles(paths); err != nil {
		return err
	}
	result := demoJSON{Code: demoCode, Racks: demoRacks, Nodes: demoNodes, Objects: len(d.files) + 1, Bytes: d.bytes}
	d.say("1. Starting a metaserver and %d racks of %d datanodes, on loopback sockets.", demoRacks, demoNodes)
	if err := d.onNewCluster(ctx, func() error { return d.showRepair(ctx, &result) }); err != nil {
		return err
	}

	// A second cluster, so that nothing left from one repair helps or hinders the other.
	d.say("\n4. The same loss on a second cluster, with plain repair, in which one node\n" +
		"   fetches 6 whole blocks. Bytes counted on each rack's link:\n")
	err := d.onNewCluster(ctx, func() (err error) {
		result.Plain, err = d.loseNode(ctx, result.Failed, repair.Plain)
		return err
	})
	if err != nil {
		return err
	}
	d.drawTraffic(result.Aggregate, result.Plain)
	d.say("\n5. After each repair, every byte read back the same and all parity held.\n" +
		"   Next: `d3ctl dev` runs a cluster that keeps its data.")
	return d.emit(result)
}

// onNewCluster runs do on a cluster that holds the data, and leaves no trace.
func (d *demo) onNewCluster(ctx context.Context, do func() error) (err error) {
	dir, err := os.MkdirTemp("", "d3store-demo-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder that can be written", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	d.cluster, err = localcluster.Start(ctx, localcluster.Options{Dir: dir, Racks: slices.Repeat([]int{demoNodes}, demoRacks)})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.cluster.Close()) }()
	defer d.disconnect()
	if err := d.connect(d.cluster.Meta(), ""); err != nil {
		return err
	}
	if err := d.store(ctx); err != nil {
		return err
	}
	return do()
}

func (d *demo) showRepair(ctx context.Context, result *demoJSON) error {
	before, err := d.firstStripe(ctx)
	if err != nil {
		return err
	}
	d.say("\n2. Stored %s with %s. A stripe has 6 data blocks (d) and 3 parity\n"+
		"   blocks (p), and any 6 give back the rest. D³ keeps them in groups, one group\n"+
		"   to a rack, and changes the racks from stripe to stripe. Here is one stripe:\n", units.FormatSize(d.bytes), demoCode)
	d.drawStripe(before, before)

	result.Failed = before.Blocks[0].Node
	if result.Aggregate, err = d.loseNode(ctx, result.Failed, repair.Aggregate); err != nil {
		return err
	}
	after, err := d.firstStripe(ctx)
	if err != nil {
		return err
	}
	d.say("\n3. Destroyed %s, and rebuilt its %s in %s. A lost block is a sum\n"+
		"   of 6 others, so each rack adds up its own 3 and sends only the result:\n",
		result.Failed, count(result.Aggregate.Blocks, "block"), roughly(result.Aggregate.Seconds))
	d.drawStripe(before, after)
	return nil
}

// findFiles runs before anything starts, so that a wrong path costs no time.
func (d *demo) findFiles(paths []string) error {
	for i, path := range paths {
		add := func(path, name string, info fs.FileInfo, err error) error {
			if errors.Is(err, errNotAFile) {
				d.warn("skipped %s: %v", path, err)
				return nil
			} else if err != nil {
				return err
			}
			// The number keeps two files of one name apart.
			d.files = append(d.files, demoFile{path, fmt.Sprintf("%d/%s", i, name), info.Size()})
			d.bytes += info.Size()
			return nil
		}
		info, err := os.Stat(path)
		switch {
		case err != nil:
		case info.IsDir():
			err = walkTree(path, add)
		default:
			err = add(path, filepath.Base(path), info, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) store(ctx context.Context) error {
	blockBytes := int64(demoBlockBytes)
	for blockBytes < maxDemoBlockBytes && d.bytes/(blockBytes*demoDataBlocks) > 8*demoStripes {
		blockBytes *= 2
	}
	if _, err := d.admin.ApplyLayout(ctx, &api.ApplyLayoutRequest{Code: demoCode, BlockBytes: blockBytes}); err != nil {
		return err
	}
	if err := d.client.CreateBucket(ctx, demoBucket); err != nil {
		return err
	}
	bar := d.bytesBar("put", d.bytes)
	defer bar.end()

	sum := sha256.New()
	sample := io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), sampleBytes), io.MultiWriter(sum, bar))
	if _, err := d.client.Put(ctx, demoBucket, sampleKey, sample, client.PutOptions{SizeHint: sampleBytes}); err != nil {
		return err
	}
	d.sums.Store(sampleKey, sum.Sum(nil))
	return d.eachFile(ctx, d.files, func(ctx context.Context, file demoFile) error {
		sum := sha256.New()
		_, err := d.putFile(ctx, file.path, file.size, location{demoBucket, file.key}, io.MultiWriter(sum, bar))
		d.sums.Store(file.key, sum.Sum(nil))
		return err
	})
}

func (d *demo) eachFile(ctx context.Context, files []demoFile, do func(context.Context, demoFile) error) error {
	b := d.newBatch(ctx)
	for _, file := range files {
		if b.start(file.path, file.size, func() (int64, error) { return 0, do(b.ctx, file) }) != nil {
			break
		}
	}
	totals, err := b.wait(nil)
	if err == nil && totals.Failed > 0 {
		err = fmt.Errorf("%s failed; the reasons are above", count(totals.Failed, "file"))
	}
	return err
}

func (d *demo) firstStripe(ctx context.Context) (client.Stripe, error) {
	handle, err := d.client.Open(ctx, demoBucket, sampleKey)
	if err != nil {
		return client.Stripe{}, err
	}
	stripes, err := handle.Stripes(ctx)
	if err != nil {
		return client.Stripe{}, err
	}
	return stripes[0], nil
}

// loseNode deletes a node's blocks, has them rebuilt, and checks the result.
func (d *demo) loseNode(ctx context.Context, id string, method repair.Method) (work, error) {
	if _, err := d.admin.SetConfig(ctx, &api.SetConfigRequest{Name: "repair-method", Value: string(method)}); err != nil {
		return work{}, err
	}
	if err := errors.Join(d.cluster.StopNode(id), os.RemoveAll(d.cluster.NodeDir(id))); err != nil {
		return work{}, err
	}
	rebuilt, err := d.failNodes(ctx, []string{id}, false)
	if err != nil {
		return work{}, err
	}
	done, err := d.await(ctx, rebuilt)
	if err != nil {
		return work{}, err
	}
	return done, d.verify(ctx)
}

func (d *demo) verify(ctx context.Context) error {
	totals, err := fsck.Check(ctx, d.leader, d.pool, fsck.Options{Deep: true})
	if err != nil {
		return err
	} else if totals.Damaged > 0 {
		return fmt.Errorf("the repair left damage in %s", count(totals.Damaged, "stripe"))
	}
	bar := d.bytesBar("verify", d.bytes)
	defer bar.end()
	objects := append([]demoFile{{path: sampleKey, key: sampleKey}}, d.files...)
	return d.eachFile(ctx, objects, func(ctx context.Context, file demoFile) error {
		handle, err := d.client.Open(ctx, demoBucket, file.key)
		if err != nil {
			return err
		}
		sum := sha256.New()
		if err := handle.Read(ctx, io.MultiWriter(sum, bar), 0, -1); err != nil {
			return err
		}
		if want, _ := d.sums.Load(file.key); !bytes.Equal(sum.Sum(nil), want.([]byte)) {
			return errors.New("it read back with other bytes")
		}
		return nil
	})
}

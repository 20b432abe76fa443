package e2e

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

const cellBytes = 256 << 10

// paperCluster is the cluster of the paper's experiments.
var paperCluster = rig.Options{Racks: rig.Even(8, 3), Metaservers: 3}

// paperCode is a code of those experiments, with the bytes that a repair sends
// across racks for each byte lost.
type paperCode struct {
	k, m int
	mu   float64
}

var paperCodes = []paperCode{{2, 1, 2.0}, {3, 2, 1.2}, {6, 3, 2.0}}

func (p paperCode) String() string { return fmt.Sprintf("rs-%d-%d", p.k, p.m) }

// parallelOrLong runs a test in parallel, and a costly one only at full size.
func parallelOrLong(t *testing.T, costly bool) {
	t.Helper()
	if costly && !fullSize {
		t.Skip("run with -tags long")
	}
	t.Parallel()
}

func inGoroot(t *testing.T, path string) string {
	t.Helper()
	root, err := exec.Command("go", "env", "GOROOT").Output()
	rig.Must(t, err)
	// Some distributions make links of these folders.
	path, err = filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(root)), path))
	rig.Must(t, err)
	return path
}

func noiseFile(t *testing.T, size int) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "noise")
	rig.Must(t, os.WriteFile(path, rig.Bytes(uint64(size), size), 0o600))
	return path
}

// edgeFiles returns a folder with files that end at and around each boundary.
func edgeFiles(t *testing.T, k, blockBytes int) string {
	t.Helper()
	dir := t.TempDir()
	sizes := []int{0, 1}
	for _, edge := range []int{cellBytes, k * cellBytes, k * blockBytes} {
		sizes = append(sizes, edge-1, edge, edge+1)
	}
	for _, size := range sizes {
		rig.Must(t, os.WriteFile(filepath.Join(dir, fmt.Sprint(size)), rig.Bytes(uint64(size), size), 0o600))
	}
	return dir
}

func contentsOf(tb testing.TB, dir string) map[string][]byte {
	tb.Helper()
	files, tree := map[string][]byte{}, os.DirFS(dir)
	rig.Must(tb, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = fs.ReadFile(tree, name)
		}
		return err
	}))
	return files
}

// expectTree gets everything under a prefix, and compares it with a folder.
func expectTree(c *rig.Cluster, prefix, dir string) {
	c.TB.Helper()
	into := c.TB.TempDir()
	c.Ctl("get", "-r", prefix, into)
	want, got := contentsOf(c.TB, dir), contentsOf(c.TB, into)
	if len(want) == 0 || !maps.EqualFunc(want, got, bytes.Equal) {
		c.TB.Fatalf("the %d files of %s differ from the %d of %s", len(got), prefix, len(want), dir)
	}
	rig.Must(c.TB, os.RemoveAll(into))
}

func expectFile(c *rig.Cluster, key, path string) {
	c.TB.Helper()
	want, err := os.ReadFile(path)
	rig.Must(c.TB, err)
	if got := c.Ctl("get", key, "-"); got != string(want) {
		c.TB.Fatalf("the %d bytes of %s differ from the %d that were put", len(got), key, len(want))
	}
}

type statStripe struct {
	Code   string
	Blocks []struct {
		Index      int
		Node, Rack string
	}
}

func statStripes(c *rig.Cluster, key string) []statStripe {
	c.TB.Helper()
	var stat struct{ Stripes []statStripe }
	c.JSON(&stat, "stat", key)
	return stat.Stripes
}

// firstHolders returns the nodes of an object's first blocks. These are data
// blocks, so a reader must decode to do without them.
func firstHolders(c *rig.Cluster, key string, count int) (nodes []*rig.Process) {
	c.TB.Helper()
	for _, block := range statStripes(c, key)[0].Blocks[:count] {
		nodes = append(nodes, c.Server(block.Node))
	}
	return nodes
}

// whileKilled reads at once, before the leader can know that the servers are gone.
func whileKilled(c *rig.Cluster, servers []*rig.Process, read func()) {
	c.TB.Helper()
	for _, server := range servers {
		server.Kill()
	}
	read()
	for _, server := range servers {
		server.Start()
	}
	c.WaitUp()
}

// pipedPut is a running `d3ctl put -`.
type pipedPut struct {
	*exec.Cmd
	stdin  io.WriteCloser
	stderr bytes.Buffer
}

func startPipedPut(c *rig.Cluster, key string) *pipedPut {
	c.TB.Helper()
	put := &pipedPut{Cmd: c.Command("put", "-", key)}
	put.Stderr = &put.stderr
	var err error
	put.stdin, err = put.StdinPipe()
	rig.Must(c.TB, err)
	rig.Must(c.TB, put.Start())
	c.TB.Cleanup(func() { _ = put.Process.Kill() }) // It has usually ended.
	return put
}

// putAround stores a file, and calls meanwhile when half of it has been read.
func putAround(c *rig.Cluster, path, key string, meanwhile func()) {
	c.TB.Helper()
	data, err := os.ReadFile(path)
	rig.Must(c.TB, err)
	put := startPipedPut(c, key)
	_, _ = put.stdin.Write(data[:len(data)/2]) // If the put has failed, Wait says why.
	meanwhile()
	_, _ = put.stdin.Write(data[len(data)/2:])
	rig.Must(c.TB, put.stdin.Close())
	if err := put.Wait(); err != nil {
		c.TB.Fatalf("put %s: %v\n%s", key, err, &put.stderr)
	}
}

func TestFilesOutliveKillsAndFlippedBytes(t *testing.T) {
	t.Parallel()
	const blockBytes = 2 * cellBytes
	folders := []string{inGoroot(t, "src/net/http/httputil")}
	if fullSize {
		folders = []string{inGoroot(t, "bin"), inGoroot(t, "src/net")}
	}
	c := rig.Start(t, paperCluster)
	stored := map[paperCode][]string{}
	expect := func(codes ...paperCode) {
		t.Helper()
		for _, code := range codes {
			for i, dir := range stored[code] {
				expectTree(c, fmt.Sprintf("%s/%d", code, i), dir)
			}
		}
	}
	for _, code := range paperCodes {
		c.Ctl("layout", "apply", "--code", code.String(), "--block-size", fmt.Sprint(blockBytes))
		stored[code] = append([]string{edgeFiles(t, code.k, blockBytes)}, folders...)
		for i, dir := range stored[code] {
			c.Ctl("put", "-r", dir, fmt.Sprintf("%s/%d", code, i))
		}
		expect(code)

		t.Logf("%s without %d nodes", code, code.m)
		longest := fmt.Sprintf("%s/0/%d", code, code.k*blockBytes+1)
		if stripes := statStripes(c, longest); len(stripes) != 2 || stripes[0].Code != code.String() {
			t.Fatalf("a byte more than a stripe of %s was stored as %v", code, stripes)
		}
		whileKilled(c, firstHolders(c, longest, code.m), func() { expect(code) })
		c.WaitHealed()
	}

	t.Log("without a rack")
	whileKilled(c, c.Rack("r0"), func() { expect(paperCodes...) })

	t.Log("without the leader, in the middle of a put")
	file, leader := noiseFile(t, 15*blockBytes), c.Leader()
	putAround(c, file, "other/halfway", leader.Kill)
	expectFile(c, "other/halfway", file)

	t.Log("after everything was killed")
	whileKilled(c, slices.Concat(c.Metas, c.Nodes), func() {})
	expect(paperCodes...)
	expectFile(c, "other/halfway", file)
	c.WaitHealed()
	c.Ctl("fsck", "--deep")

	t.Log("with flipped bytes")
	expectFlipsCaught(t, c)
}

func TestOnePeriodIsEvenAndRepairsAsThePaperSays(t *testing.T) {
	t.Parallel()
	const blockBytes, period = 1 << 10, 504
	for _, code := range paperCodes {
		t.Run(code.String(), func(t *testing.T) {
			parallelOrLong(t, code.k != 3)
			c := rig.Start(t, paperCluster)
			c.Ctl("layout", "apply", "--code", code.String(), "--block-size", fmt.Sprint(blockBytes))
			file := noiseFile(t, period*code.k*blockBytes)
			c.Ctl("put", file, "test/period")

			data, parity := map[string]int{}, map[string]int{}
			for _, stripe := range statStripes(c, "test/period") {
				for _, block := range stripe.Blocks {
					if block.Index < code.k {
						data[block.Node]++
					} else {
						parity[block.Node]++
					}
				}
			}
			share := period / len(c.Nodes)
			for _, node := range c.Nodes {
				if data[node.ID] != share*code.k || parity[node.ID] != share*code.m {
					t.Errorf("%s holds %d data and %d parity blocks", node.ID, data[node.ID], parity[node.ID])
				}
			}

			c.Server("r3n1").Wipe()
			work := c.Await("fail-node", "r3n1")
			t.Logf("%+v", work)
			if work.Bytes != int64(share*(code.k+code.m)*blockBytes) || float64(work.CrossRackBytes)/float64(work.Bytes) != code.mu || work.Imbalance != 0 {
				t.Errorf("want μ = %v and λ = 0", code.mu)
			}
			c.Ctl("fsck", "--deep")
			for _, node := range c.Rack("r6") {
				node.Kill()
			}
			expectFile(c, "test/period", file)
		})
	}
}

// expectFlipsCaught leaves the cluster damaged.
func expectFlipsCaught(t *testing.T, c *rig.Cluster) {
	const blockBytes, m = 80 << 10, 3
	c.Ctl("layout", "apply", "--code", "rs-6-3", "--block-size", fmt.Sprint(blockBytes))
	c.Ctl("repair", "pause")
	file := noiseFile(t, 6*blockBytes)
	want, err := os.ReadFile(file)
	rig.Must(t, err)
	// An offset below zero counts from the end of the block's file.
	putAndFlip := func(key string, offset, blocks int) {
		c.Ctl("put", file, key)
		stripes := c.Stripes()
		for index := range blocks {
			path := c.BlockFile(stripes[len(stripes)-1], index)
			content, err := os.ReadFile(path)
			rig.Must(t, err)
			content[(offset+len(content))%len(content)] ^= 0x10
			rig.Must(t, os.WriteFile(path, content, 0o600))
		}
	}
	for _, offset := range []int{0, 5, 20, 47, 48, 48 + 64<<10, 70_000, -5, -1} {
		key := fmt.Sprint("test/", offset)
		putAndFlip(key, offset, m)
		if got := c.Ctl("get", "--range", "60000-90000", key, "-"); got != string(want[60_000:90_001]) {
			t.Errorf("a flip at %d changed a range", offset)
		}
		expectFile(c, key, file)
	}

	putAndFlip("test/ruined", -100, m+1)
	if got := c.Try("get", "test/ruined", "-"); got.Code != 1 || !bytes.HasPrefix(want, []byte(got.Stdout)) {
		t.Errorf("with %d bad blocks, get exited with %d after %d bytes: %s", m+1, got.Code, len(got.Stdout), got.Stderr)
	}
	if got := c.Try("fsck", "--deep"); got.Code != 1 || !strings.Contains(got.Stdout, "ruined") {
		t.Errorf("fsck: %+v", got)
	}
}

package compat

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

// sets has the SHA-256 of each data set. If a set no longer opens, then neither does
// what users have stored: fix the code. A new format adds a set, and changes none.
var sets = map[string]string{
	"format-1": "b1d2b9bf81d6ae569b448b9d15bdaa23ae55fcd63a2913a9ab122902932268bc",
}

// An archive has these beside the servers' directories.
const (
	inventoryFile = "inventory.txt"
	backupFile    = "backup"
)

func setPath(name string) string { return filepath.Join("testdata", name+".tar.gz") }

// Each way leaves the metaserver one source for its state, and returns the backup
// to restore, if any. Between them, the ways lose every rack.
var ways = []struct {
	name, lostRack string
	prepare        func(t *testing.T, dir string) (backup string)
}{
	{"as stored", "r0", func(*testing.T, string) string { return "" }},
	{"snapshot and log", "r1", func(t *testing.T, dir string) string {
		must(t, os.Remove(filepath.Join(dir, member, "state.db")))
		return ""
	}},
	{"database", "r2", func(t *testing.T, dir string) string {
		// Only as a backup does a database start without its log.
		database, err := os.ReadFile(filepath.Join(dir, member, "state.db"))
		must(t, err)
		backup := slices.Concat([]byte("D3BACKUP\x00\x00\x00\x01"), database)
		sum := sha256.Sum256(backup)
		must(t, os.WriteFile(filepath.Join(dir, backupFile), append(backup, sum[:]...), 0o600))
		return onlyBackup(t, dir)
	}},
	{"backup", "r3", onlyBackup},
}

func onlyBackup(t *testing.T, dir string) string {
	must(t, os.RemoveAll(filepath.Join(dir, member)))
	return filepath.Join(dir, backupFile)
}

func TestStoredDataOpensWhole(t *testing.T) {
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("bbolt's files are in the byte order of the machine that wrote them")
	}
	for name, want := range sets {
		packed, err := os.ReadFile(setPath(name))
		must(t, err)
		if got := fmt.Sprintf("%x", sha256.Sum256(packed)); got != want {
			t.Fatalf("%s has changed; restore it from Git, and add a new set beside it", setPath(name))
		}
		for _, way := range ways {
			t.Run(name+"/"+way.name, func(t *testing.T) {
				t.Parallel()
				dir := unpack(t, packed)
				start(t, dir, way.prepare(t, dir)).examine(way.lostRack)
			})
			t.Run(name+"/"+way.name+"/upgraded", func(t *testing.T) {
				t.Parallel()
				dir := unpack(t, packed)
				c := start(t, dir, way.prepare(t, dir))
				c.finishUpgrade()
				c.stop()
				start(t, dir, "").examine(way.lostRack)
			})
		}
	}
}

// finishUpgrade runs every migration, and checks every record that they wrote.
func (c *cluster) finishUpgrade() {
	await.True(c.T, "the migrations", func() bool {
		finished, err := c.Admin.FinishUpgrade(c.ctx, &api.FinishUpgradeRequest{})
		must(c.T, err)
		return finished.Upgrade.Level == level.Newest && !finished.Upgrade.Migrating
	})
	checked, err := c.Admin.CheckMetadata(c.ctx, &api.CheckMetadataRequest{})
	must(c.T, err)
	if len(checked.Members) != 1 || checked.Members[0].State != "sound" {
		c.Errorf("after the upgrade, the members are %v", checked.Members)
	}
}

func (c *cluster) examine(lostRack string) {
	text, err := os.ReadFile(filepath.Join(c.dir, inventoryFile))
	must(c.T, err)
	c.AwaitStatus("a healthy cluster", func(s *api.StatusResponse) bool { return s.Health == "ok" })
	c.expectLines(c.inventory(), strings.Split(strings.TrimSpace(string(text)), "\n"))
	c.expectAtHome()

	c.finishOpenUploads()
	before := c.listBuckets()
	for _, id := range nodeIDs {
		if rackOf(id) == lostRack {
			c.stopNodes(id)
		}
	}
	c.expectLines(c.listBuckets(), before)
}

// expectAtHome finds every block good, and where the stored layouts put it.
func (c *cluster) expectAtHome() {
	status := c.Status()
	var stored int64
	for _, node := range status.Nodes {
		stored += node.Bytes
	}
	if totals := c.checkBlocks(); totals.BytesRead != stored || status.Stripes.Misplaced != 0 {
		c.Errorf("fsck read %d of %d bytes, and %d stripes are misplaced", totals.BytesRead, stored, status.Stripes.Misplaced)
	}
}

// finishOpenUploads finishes the open uploads with a part of its own, which needs the stored
// layout and counters to be fit for writing.
func (c *cluster) finishOpenUploads() {
	for _, bucket := range []string{earlyBucket, lateBucket} {
		uploads := c.uploads(bucket)
		if len(uploads) != 1 {
			c.Fatalf("%s has %d open uploads, want 1", bucket, len(uploads))
		}
		_, err := c.Client.PutPart(c.ctx, uploads[0], 2, strings.NewReader("the end"), client.PutOptions{})
		must(c.T, err)
		c.complete(uploads[0])
		want := append(content(bucket+"/open", openPartBytes), "the end"...)
		if _, got := c.get(bucket, uploads[0].Key); !bytes.Equal(got, want) {
			c.Errorf("the upload in %s was finished with wrong bytes", bucket)
		}
	}
}

func (c *cluster) complete(upload client.Upload) {
	_, parts := c.parts(upload)
	_, err := c.Client.CompleteUpload(c.ctx, upload, parts, client.Digest{ETag: "joined-2"}, client.Condition{})
	must(c.T, err)
}

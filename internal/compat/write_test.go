package compat

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

var newSet = flag.String("write-set", "", "write a new data set with this `NAME`")

const (
	// The early bucket is in the snapshot, and the late one only in the log after it.
	earlyBucket, lateBucket = "early", "late"
	// A full block has one whole cell, and a narrower one.
	blockBytes    = 260 << 10
	openPartBytes = 5000
)

// content repeats, so that it and its parity pack well, but every 4 KiB says where
// it belongs. The stored open uploads are checked against it, so it never changes.
func content(name string, size int) []byte {
	pattern := make([]byte, 61)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(name))).Read(pattern)
	data := bytes.Repeat(pattern, size/len(pattern)+1)[:size:size]
	for offset := 4096; offset+4 <= size; offset += 4096 {
		binary.BigEndian.PutUint32(data[offset:], uint32(offset))
	}
	return data
}

// writer fills a cluster, and remembers what each key must hold.
type writer struct {
	*cluster
	objects map[string][]byte // by bucket/key
}

func TestWriteSet(t *testing.T) {
	if *newSet == "" {
		t.Skip("it runs only with -write-set NAME")
	}
	if _, err := os.Stat(setPath(*newSet)); err == nil || sets[*newSet] != "" {
		t.Fatalf("the set %s exists, and a set is never written again; give a new name", *newSet)
	}
	dir := t.TempDir()
	w := writer{start(t, dir, ""), map[string][]byte{}}
	w.Set("delete-grace", "1d")
	w.fill(earlyBucket)
	// Raft takes a snapshot only after many thousands of entries, or for a restore.
	w.backUp()
	w.stop()
	w.cluster = start(t, dir, onlyBackup(t, dir))
	w.AwaitStatus("the audits", func(s *api.StatusResponse) bool {
		return s.Health == "ok" && !slices.ContainsFunc(s.Nodes, (*api.NodeStatus).GetAuditing)
	})
	_, err := w.Admin.Thaw(w.ctx, &api.ThawRequest{})
	must(t, err)
	w.fill(lateBucket)

	w.verify()
	must(t, os.WriteFile(filepath.Join(dir, inventoryFile), []byte(strings.Join(w.inventory(), "\n")+"\n"), 0o600))
	w.forgetAddresses()
	w.backUp()
	w.stop()
	if !t.Failed() {
		packed := pack(t, dir)
		must(t, os.WriteFile(setPath(*newSet), packed, 0o600))
		t.Logf("add this to sets: %q: \"%x\",", *newSet, sha256.Sum256(packed))
	}
}

// fill stores one of everything.
func (w writer) fill(bucket string) {
	w.Set("compact-after", "never")
	w.ApplyLayout("rs-3-2", blockBytes)
	must(w.T, w.Client.CreateBucket(w.ctx, bucket))
	w.putCompacted(bucket)
	w.put(bucket, "rs", 1<<20+4321, client.PutOptions{})
	w.putPack(bucket, "packed/rs")
	w.putUploads(bucket)

	w.ApplyLayout("lrc-4-2-1", blockBytes)
	w.put(bucket, "lrc", 1<<20+54321, client.PutOptions{})
	w.putPack(bucket, "packed/lrc")
	w.put(bucket, "empty", 0, client.PutOptions{})
	w.put(bucket, "one byte", 1, client.PutOptions{})
	w.put(bucket, "overwritten", 3000, client.PutOptions{})
	w.put(bucket, "overwritten", 2000, client.PutOptions{Condition: client.Condition{IfMatch: "*"}})
	w.put(bucket, "noted/größe 日本\x01\U0010ffff", 700, client.PutOptions{
		Metadata: map[string]string{"owner": "Zoë", "blank": ""}, Headers: map[string]string{"Content-Type": "text/plain"},
		Digest: func() client.Digest { return client.Digest{ETag: "given", Checksum: "CRC32:AAAAAA=="} },
	})
	w.copy(bucket, "rs", "copy")
	w.put(bucket, "deleted", 900, client.PutOptions{})
	w.copy(bucket, "deleted", "copy of deleted")
	w.delete(bucket, "deleted")

	must(w.T, errors.Join(w.Client.CreateBucket(w.ctx, "gone"), w.Client.DeleteBucket(w.ctx, "gone")))
	w.createKeys(bucket)
	w.rebuildAndMove()
}

func (w writer) put(bucket, key string, size int, options client.PutOptions) {
	data := content(bucket+"/"+key, size)
	_, err := w.Client.Put(w.ctx, bucket, key, bytes.NewReader(data), options)
	must(w.T, err)
	w.objects[bucket+"/"+key] = data
}

func (w writer) copy(bucket, from, to string) {
	source, _ := w.get(bucket, from)
	_, err := w.Client.Copy(w.ctx, source, bucket, to, client.PutOptions{Metadata: map[string]string{"from": from}})
	must(w.T, err)
	w.objects[bucket+"/"+to] = w.objects[bucket+"/"+from]
}

func (w writer) delete(bucket, key string) {
	_, err := w.Client.Delete(w.ctx, bucket, key)
	must(w.T, err)
	delete(w.objects, bucket+"/"+key)
}

func (w writer) stripeOf(bucket, key string) uint64 {
	handle, _ := w.get(bucket, key)
	stripes, err := handle.Stripes(w.ctx)
	must(w.T, err)
	return stripes[0].ID
}

func (w writer) putPack(bucket, prefix string) {
	var group errgroup.Group
	keys := make([]string, 6)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, "/", i)
		data := content(bucket+"/"+keys[i], 100+777*i)
		w.objects[bucket+"/"+keys[i]] = data
		group.Go(func() error {
			_, err := w.Client.Put(w.ctx, bucket, keys[i], bytes.NewReader(data), client.PutOptions{})
			return err
		})
	}
	must(w.T, group.Wait())
	stripes := map[uint64]bool{}
	for _, key := range keys {
		stripes[w.stripeOf(bucket, key)] = true
	}
	if len(stripes) == len(keys) {
		w.Fatal("no two objects share a stripe; run it again")
	}
}

func (w writer) putCompacted(bucket string) {
	for i := range 16 {
		w.put(bucket, fmt.Sprint("compacted/", i), 50+31*i, client.PutOptions{})
	}
	w.Set("compact-after", "0s")
	w.AwaitStatus("compaction", func(*api.StatusResponse) bool {
		return w.stripeOf(bucket, "compacted/0") == w.stripeOf(bucket, "compacted/15")
	})
	w.Set("compact-after", "never")
	w.delete(bucket, "compacted/7")
}

func (w writer) putUploads(bucket string) {
	begin := func(key string, size int) client.Upload {
		upload, err := w.Client.CreateUpload(w.ctx, client.Upload{
			Bucket: bucket, Key: key, Checksum: "CRC32", Metadata: map[string]string{"in": "parts"}, Headers: map[string]string{"Cache-Control": "no-cache"},
		})
		must(w.T, err)
		_, err = w.Client.PutPart(w.ctx, upload, 1, bytes.NewReader(content(bucket+"/"+key, size)), client.PutOptions{})
		must(w.T, err)
		return upload
	}
	begin("open", openPartBytes)
	must(w.T, w.Client.AbortUpload(w.ctx, begin("aborted", 400)))

	upload := begin("multipart", 70_000)
	source, data := w.get(bucket, "rs")
	const offset, length = 3*blockBytes - 500, 1000 // across two stripes
	_, err := w.Client.CopyPart(w.ctx, source, offset, length, upload, 3, io.Discard, func() client.Digest { return client.Digest{ETag: "copied"} })
	must(w.T, err)
	w.complete(upload)
	w.objects[bucket+"/multipart"] = append(content(bucket+"/multipart", 70_000), data[offset:offset+length]...)
}

func (w writer) createKeys(bucket string) {
	for _, key := range []*api.AccessKey{{Name: bucket + "-all"}, {Name: bucket + "-reader", Buckets: []string{bucket}, ReadOnly: true}, {Name: "gone"}} {
		_, err := w.Admin.CreateAccessKey(w.ctx, &api.CreateAccessKeyRequest{Key: key})
		must(w.T, err)
	}
	_, err := w.Admin.DeleteAccessKey(w.ctx, &api.DeleteAccessKeyRequest{Name: "gone"})
	must(w.T, err)
}

// rebuildAndMove leaves copies with an epoch, on a node that was replaced.
func (w writer) rebuildAndMove() {
	const id = "r1n0"
	node := func(s *api.StatusResponse) *api.NodeStatus {
		return s.Nodes[slices.IndexFunc(s.Nodes, func(n *api.NodeStatus) bool { return n.Id == id })]
	}
	w.stopNodes(id)
	w.AwaitStatus("the node to be down", func(s *api.StatusResponse) bool { return node(s).State == "down" })
	w.FailNode(id)
	w.AwaitStatus("the rebuild", func(s *api.StatusResponse) bool { return node(s).Blocks == 0 })
	must(w.T, os.RemoveAll(filepath.Join(w.dir, id)))
	w.startNodes(id)
	w.RestoreNode(id)
	w.AwaitStatus("the move home", func(s *api.StatusResponse) bool {
		return node(s).Blocks > 0 && s.Health == "ok" && s.Stripes.Misplaced == 0 && s.Repair.Running == 0
	})
}

// verify makes sure that the inventory will list what was put, and nothing else.
func (w writer) verify() {
	found := map[string][]byte{}
	for _, bucket := range []string{earlyBucket, lateBucket} {
		page, err := w.Client.List(w.ctx, bucket, client.ListOptions{})
		must(w.T, err)
		for _, object := range page.Objects {
			_, found[bucket+"/"+object.Key] = w.get(bucket, object.Key)
		}
	}
	if !maps.EqualFunc(found, w.objects, bytes.Equal) {
		w.Fatal("the cluster does not hold what was put")
	}
	w.expectAtHome()
}

// forgetAddresses stops the nodes, and stores an address for each that reaches
// nobody. A reader of the set would otherwise dial whoever has the old port by then.
func (w writer) forgetAddresses() {
	w.stopNodes(nodeIDs...)
	fleet := api.NewFleetClient(w.Conn)
	listed, err := fleet.ListNodes(w.ctx, &api.ListNodesRequest{})
	must(w.T, err)
	for _, node := range listed.Nodes {
		node.Address = noPort
		_, err := fleet.Register(w.ctx, &api.RegisterRequest{Node: node})
		must(w.T, err)
	}
}

func (w writer) backUp() {
	must(w.T, os.Rename(w.Backup(), filepath.Join(w.dir, backupFile)))
}

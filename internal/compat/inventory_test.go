package compat

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

// The wording of these lines is stored in every data set, so it never changes.

// inventory lists all that users can get out of the cluster.
func (c *cluster) inventory() []string {
	return slices.Concat(c.listSetup(), c.listAccessKeys(), c.listBuckets())
}

func (c *cluster) listSetup() []string {
	status := c.Status()
	lines := []string{fmt.Sprintf("cluster %s objects=%d bytes=%d stripes=%d", status.Cluster, status.Objects, status.ObjectBytes, status.Stripes.Total)}
	for _, node := range status.Nodes {
		lines = append(lines, fmt.Sprintf("node %s rack=%s blocks=%d bytes=%d", node.Id, node.Rack, node.Blocks, node.Bytes))
	}
	layouts, err := c.Admin.ListLayouts(c.ctx, &api.ListLayoutsRequest{})
	must(c.T, err)
	for _, l := range layouts.Layouts {
		lines = append(lines, fmt.Sprintf("layout %s placement=%s block=%d slots=%d stripes=%d current=%t", l.Code, l.Placement, l.BlockBytes, l.Slots, l.Stripes, l.Current))
	}
	config, err := c.Admin.GetConfig(c.ctx, &api.GetConfigRequest{})
	must(c.T, err)
	for _, setting := range config.Settings {
		// The others are as the release that reads them has them.
		if setting.Name == "compact-after" || setting.Name == "delete-grace" {
			lines = append(lines, fmt.Sprintf("setting %s=%s", setting.Name, setting.Value))
		}
	}
	return lines
}

func (c *cluster) listAccessKeys() (lines []string) {
	listed, err := c.Admin.ListAccessKeys(c.ctx, &api.ListAccessKeysRequest{})
	must(c.T, err)
	for _, k := range listed.Keys {
		key, err := c.Client.AccessKey(c.ctx, k.Id)
		must(c.T, err)
		lines = append(lines, fmt.Sprintf("access-key %s id=%s buckets=%q read-only=%t created=%d secret-sha256=%x",
			key.Name, k.Id, key.Buckets, key.ReadOnly, k.CreatedUnixNano, sha256.Sum256([]byte(key.Secret))))
	}
	return lines
}

func (c *cluster) listBuckets() (lines []string) {
	buckets, err := c.Client.Buckets(c.ctx)
	must(c.T, err)
	for _, bucket := range buckets {
		lines = append(lines, fmt.Sprintf("bucket %s created=%d", bucket.Name, bucket.Created.UnixNano()))
		page, err := c.Client.List(c.ctx, bucket.Name, client.ListOptions{})
		must(c.T, err)
		for _, object := range page.Objects {
			lines = append(lines, c.describeObject(bucket.Name, object.Key)...)
		}
		for _, upload := range c.uploads(bucket.Name) {
			upload, parts := c.parts(upload)
			name := fmt.Sprintf("upload %q", bucket.Name+"/"+upload.Key)
			lines = append(lines, fmt.Sprintf("%s id=%x started=%d checksum=%q metadata=%q headers=%q",
				name, upload.ID, upload.Started.UnixNano(), upload.Checksum, upload.Metadata, upload.Headers))
			lines = append(lines, describeParts(name, parts)...)
		}
	}
	return lines
}

func (c *cluster) describeObject(bucket, key string) []string {
	handle, data := c.get(bucket, key)
	o, name := handle.Object(), fmt.Sprintf("object %q", bucket+"/"+key)
	line := fmt.Sprintf("%s size=%d sha256=%x crc=%08x modified=%d etag=%q checksum=%q upload=%x metadata=%q headers=%q",
		name, o.Size, sha256.Sum256(data), o.CRC32C, o.Modified.UnixNano(), o.ETag, o.Checksum, o.Upload, o.Metadata, o.Headers)
	return append([]string{line}, describeParts(name, handle.Parts())...)
}

func describeParts(of string, parts []client.Part) (lines []string) {
	for _, p := range parts {
		lines = append(lines, fmt.Sprintf("%s part=%d size=%d crc=%08x etag=%q checksum=%q", of, p.Number, p.Size, p.CRC32C, p.ETag, p.Checksum))
	}
	return lines
}

// get also reads a short range, which takes another way round a missing block.
func (c *cluster) get(bucket, key string) (*client.Handle, []byte) {
	handle, err := c.Client.Open(c.ctx, bucket, key)
	must(c.T, err)
	var whole, middle bytes.Buffer
	must(c.T, handle.Read(c.ctx, &whole, 0, -1))
	offset, length := whole.Len()/2, min(whole.Len()/2, 1000)
	must(c.T, handle.Read(c.ctx, &middle, int64(offset), int64(length)))
	if !bytes.Equal(middle.Bytes(), whole.Bytes()[offset:offset+length]) {
		c.Errorf("%s/%s: %d bytes at %d differ from the whole object's", bucket, key, length, offset)
	}
	return handle, whole.Bytes()
}

func (c *cluster) uploads(bucket string) []client.Upload {
	page, err := c.Client.ListUploads(c.ctx, bucket, client.ListOptions{}, 0)
	must(c.T, err)
	return page.Uploads
}

func (c *cluster) parts(of client.Upload) (client.Upload, []client.Part) {
	upload, parts, _, err := c.Client.Parts(c.ctx, of, 0, 1000)
	must(c.T, err)
	return upload, parts
}

func (c *cluster) expectLines(got, want []string) {
	c.Helper()
	var report strings.Builder
	for _, line := range want {
		if !slices.Contains(got, line) {
			fmt.Fprintf(&report, "\nlost:  %s", line)
		}
	}
	for _, line := range got {
		if !slices.Contains(want, line) {
			fmt.Fprintf(&report, "\nfound: %s", line)
		}
	}
	if report.Len() > 0 {
		c.Fatalf("the cluster does not hold what was stored:%s", &report)
	}
}

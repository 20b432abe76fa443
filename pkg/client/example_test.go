package client_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

func Example() {
	metaservers, stop := startCluster() // Such as []string{"host1", "host2", "host3"}.
	defer stop()
	ctx := context.Background()

	c, err := client.New(client.Config{Meta: metaservers})
	check(err)
	defer c.Close()
	check(c.CreateBucket(ctx, "notes"))

	_, err = c.Put(ctx, "notes", "hello.txt", strings.NewReader("Hello, world\n"), client.PutOptions{
		Metadata: map[string]string{"author": "ada"},
	})
	check(err)

	handle, err := c.Open(ctx, "notes", "hello.txt")
	check(err)
	fmt.Println(handle.Object().Size, "bytes by", handle.Object().Metadata["author"])
	check(handle.Read(ctx, os.Stdout, 0, -1))

	_, err = c.Delete(ctx, "notes", "hello.txt")
	check(err)
	_, err = c.Stat(ctx, "notes", "hello.txt")
	fmt.Println("gone:", errors.Is(err, client.ErrNoObject))
	// Output:
	// 13 bytes by ada
	// Hello, world
	// gone: true
}

// A handle reads any range of the version that it was opened on.
func ExampleHandle_Read() {
	c, stop := connect()
	defer stop()
	ctx := context.Background()

	_, err := c.Put(ctx, "notes", "draft", strings.NewReader("the first version"), client.PutOptions{})
	check(err)
	handle, err := c.Open(ctx, "notes", "draft")
	check(err)
	_, err = c.Put(ctx, "notes", "draft", strings.NewReader("the second version"), client.PutOptions{})
	check(err)

	check(handle.Read(ctx, os.Stdout, 4, 5))
	// Output: first
}

// Of two writers that start from the same version, only one succeeds.
func ExampleCondition() {
	c, stop := connect()
	defer stop()
	ctx := context.Background()

	onlyIfNew := client.PutOptions{Condition: client.Condition{IfNoneMatch: "*"}}
	seen, err := c.Put(ctx, "notes", "owner", strings.NewReader("nobody"), onlyIfNew)
	check(err)

	onlyIfUnchanged := client.PutOptions{Condition: client.Condition{IfMatch: seen.ETag}}
	for _, name := range []string{"ada", "bob"} {
		_, err := c.Put(ctx, "notes", "owner", strings.NewReader(name), onlyIfUnchanged)
		if errors.Is(err, client.ErrCondition) {
			fmt.Println(name, "came too late")
			continue
		}
		check(err)
		fmt.Println(name, "has it")
	}
	// Output:
	// ada has it
	// bob came too late
}

func ExampleClient_List() {
	c, stop := connect()
	defer stop()
	ctx := context.Background()
	for _, key := range []string{"2025/a", "2026/b", "2026/c", "2026/drafts/d", "2026/drafts/e"} {
		_, err := c.Put(ctx, "notes", key, strings.NewReader("text"), client.PutOptions{})
		check(err)
	}

	options := client.ListOptions{Prefix: "2026/", Delimiter: "/", Limit: 2}
	for {
		page, err := c.List(ctx, "notes", options)
		check(err)
		for _, object := range page.Objects {
			fmt.Println("object", object.Key)
		}
		for _, prefix := range page.Prefixes {
			fmt.Println("prefix", prefix)
		}
		if page.Next == "" {
			break
		}
		options.After = page.Next
	}
	// Output:
	// object 2026/b
	// object 2026/c
	// prefix 2026/drafts/
}

// Parts may be put in any order, and by different clients.
func ExampleClient_CreateUpload() {
	c, stop := connect()
	defer stop()
	ctx := context.Background()

	upload, err := c.CreateUpload(ctx, client.Upload{Bucket: "notes", Key: "book"})
	check(err)
	_, err = c.PutPart(ctx, upload, 2, strings.NewReader("and the end"), client.PutOptions{})
	check(err)
	_, err = c.PutPart(ctx, upload, 1, strings.NewReader("the beginning "), client.PutOptions{})
	check(err)

	_, parts, _, err := c.Parts(ctx, upload, 0, 1000)
	check(err)
	_, err = c.CompleteUpload(ctx, upload, parts, client.Digest{}, client.Condition{})
	check(err)

	handle, err := c.Open(ctx, "notes", "book")
	check(err)
	check(handle.Read(ctx, os.Stdout, 0, -1))
	// Output: the beginning and the end
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// startCluster runs a small cluster in this process.
func startCluster() (metaservers []string, stop func()) {
	dir, err := os.MkdirTemp("", "d3store-example")
	check(err)
	cluster, err := localcluster.Start(context.Background(), localcluster.Options{Dir: dir, Racks: []int{1, 1}})
	check(err)
	pool := transport.NewPool(nil)
	defer pool.Close()
	_, err = api.NewAdminClient(leader.New(cluster.Meta(), pool)).ApplyLayout(context.Background(), &api.ApplyLayoutRequest{Code: "rs-1-1"})
	check(err)
	return cluster.Meta(), func() { check(errors.Join(cluster.Close(), os.RemoveAll(dir))) }
}

// connect returns a client of a new cluster that has the bucket "notes".
func connect() (c *client.Client, stop func()) {
	metaservers, stopCluster := startCluster()
	c, err := client.New(client.Config{Meta: metaservers})
	check(err)
	check(c.CreateBucket(context.Background(), "notes"))
	return c, func() {
		check(c.Close())
		stopCluster()
	}
}

// Package testcluster runs a whole cluster inside a test's process, and remembers what
// the test has stored in it.
package testcluster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

// Bucket is where Put stores objects.
const Bucket = "b"

// Options describe a cluster.
type Options struct {
	// Options.Dir and Options.Log are filled in if they are empty.
	localcluster.Options
	// Code is the layout's. With none, no layout is applied and no bucket is made.
	Code string
	// BlockBytes is the layout's; 0 means the default.
	BlockBytes int64
}

// Cluster is a running cluster. Its methods fail the test on any error, and are for
// the test's own goroutine.
type Cluster struct {
	*localcluster.Cluster
	Pool   *transport.Pool
	Conn   *leader.Conn
	Admin  api.AdminClient
	Client *client.Client
	// Stored has the content of each object that Put has stored, by key.
	Stored map[string][]byte

	t      testing.TB
	secret string
	random *rand.ChaCha8
}

// Start returns a cluster that stops with the test. If the test fails, the servers' log is shown.
func Start(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, secret: options.Secret, Stored: map[string][]byte{}, random: rand.NewChaCha8([32]byte{})}
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	if options.Log == nil {
		options.Log = logOnFailure(t)
	}
	secrets, err := transport.ParseSecrets(options.Secret)
	c.must(err)
	c.Cluster, err = localcluster.Start(t.Context(), options.Options)
	c.must(err)
	t.Cleanup(func() { c.must(c.Close()) })
	c.Pool = transport.NewPool(secrets)
	t.Cleanup(c.Pool.Close)
	c.Conn = leader.New(c.Meta(), c.Pool)
	c.Admin = api.NewAdminClient(c.Conn)
	c.Client, err = client.New(client.Config{Meta: c.Meta(), Secret: options.Secret})
	c.must(err)
	t.Cleanup(func() { c.must(c.Client.Close()) })
	if options.Code != "" {
		c.ApplyLayout(options.Code, options.BlockBytes)
		c.must(c.Client.CreateBucket(t.Context(), Bucket))
	}
	return c
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// Set changes one of the cluster's settings.
func (c *Cluster) Set(name, value string) {
	c.t.Helper()
	_, err := c.Admin.SetConfig(c.t.Context(), &api.SetConfigRequest{Name: name, Value: value})
	c.must(err)
}

// RandomBytes returns the next bytes of a random sequence that is the same in every run.
func (c *Cluster) RandomBytes(size int) []byte {
	content := make([]byte, size)
	_, _ = c.random.Read(content) // It never fails.
	return content
}

// Put stores an object of random bytes.
func (c *Cluster) Put(key string, size int) {
	c.t.Helper()
	content := c.RandomBytes(size)
	_, err := c.Client.Put(c.t.Context(), Bucket, key, bytes.NewReader(content), client.PutOptions{})
	c.must(err)
	c.Stored[key] = content
}

// Delete deletes objects.
func (c *Cluster) Delete(keys ...string) {
	c.t.Helper()
	_, err := c.Client.Delete(c.t.Context(), Bucket, keys...)
	c.must(err)
	for _, key := range keys {
		delete(c.Stored, key)
	}
}

// Get returns an object's content, or the error of reading it.
func (c *Cluster) Get(key string) ([]byte, error) {
	handle, err := c.Client.Open(c.t.Context(), Bucket, key)
	if err != nil {
		return nil, err
	}
	var content bytes.Buffer
	err = handle.Read(c.t.Context(), &content, 0, handle.Object().Size)
	return content.Bytes(), err
}

// ExpectStored reads every object that Put has stored.
func (c *Cluster) ExpectStored() {
	c.t.Helper()
	for _, key := range slices.Sorted(maps.Keys(c.Stored)) {
		content, err := c.Get(key)
		if err != nil || !bytes.Equal(content, c.Stored[key]) {
			c.t.Fatalf("%s does not read back: %v", key, err)
		}
	}
}

// AwaitStatus polls the status until it is as wanted, and returns it.
func (c *Cluster) AwaitStatus(what string, wanted func(*api.StatusResponse) bool) (status *api.StatusResponse) {
	c.t.Helper()
	await.NoError(c.t, func() (err error) {
		status, err = c.Admin.Status(c.t.Context(), &api.StatusRequest{})
		if err == nil && (status.Surveying || !wanted(status)) {
			return fmt.Errorf("still waiting for %s: %v", what, status)
		}
		return err
	})
	return status
}

// AwaitWarning waits for a warning that has every one of the words.
func (c *Cluster) AwaitWarning(words ...string) {
	c.t.Helper()
	c.AwaitStatus(fmt.Sprintf("a warning with %q", words), func(status *api.StatusResponse) bool {
		return slices.ContainsFunc(status.Warnings, func(warning string) bool { return containsAll(warning, words) })
	})
}

func containsAll(text string, words []string) bool {
	for _, word := range words {
		if !strings.Contains(text, word) {
			return false
		}
	}
	return true
}

// Backup returns the name of a new backup, which holds its stripes for a day.
func (c *Cluster) Backup() string {
	c.t.Helper()
	stream, err := c.Admin.Backup(c.t.Context(), &api.BackupRequest{HoldNanos: int64(24 * time.Hour)})
	c.must(err)
	var content []byte
	for {
		piece, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		c.must(err)
		content = append(content, piece.Data...)
	}
	path := filepath.Join(c.t.TempDir(), "backup")
	c.must(os.WriteFile(path, content, 0o600))
	return path
}

// logOnFailure returns a log that is shown only if the test fails.
func logOnFailure(t testing.TB) *slog.Logger {
	logged := &logBuffer{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the servers logged:\n%s", logged.String())
		}
	})
	return slog.New(slog.NewTextHandler(logged, nil))
}

// logBuffer keeps the first maxLogBytes that are written to it.
type logBuffer struct {
	mu   sync.Mutex
	text []byte
}

const maxLogBytes = 1 << 20

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.text) < maxLogBytes {
		b.text = append(b.text, line...)
	}
	return len(line), nil
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return string(b.text)
}

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/testcluster"
)

// TestMain keeps a developer's own settings, and cluster, out of the tests.
func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "D3_") {
			_ = os.Unsetenv(name)
		}
	}
	goleak.VerifyTestMain(m)
}

// shell runs d3ctl against one address.
type shell struct {
	*testing.T
	meta    string
	cluster *testcluster.Cluster
}

// offline returns a shell whose metaserver hangs up on everyone.
func offline(t *testing.T) shell {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	return shell{T: t, meta: listener.Addr().String()}
}

func newCluster(t *testing.T, racks ...int) shell {
	cluster := testcluster.Start(t, testcluster.Options{Options: localcluster.Options{Racks: racks}})
	return shell{t, cluster.Meta()[0], cluster}
}

func (s shell) run(stdin io.Reader, args ...string) (status int, stdout, stderr string) {
	ctx, cancel := context.WithTimeout(s.Context(), 3*time.Minute)
	defer cancel()
	var out, errOut bytes.Buffer
	err := run(ctx, append([]string{"--meta", s.meta}, args...), stdin, &out, &errOut)
	status = cli.Report(&errOut, "d3ctl", err)
	return status, out.String(), errOut.String()
}

func (s shell) ok(args ...string) string {
	s.Helper()
	status, stdout, stderr := s.run(nil, args...)
	if status != 0 {
		s.Fatalf("d3ctl %q: status %d\n%s%s", args, status, stdout, stderr)
	}
	return stdout
}

// fails returns standard output.
func (s shell) fails(wantStatus int, wantText string, args ...string) string {
	s.Helper()
	status, stdout, stderr := s.run(nil, args...)
	if status != wantStatus || !strings.Contains(stderr, wantText) || strings.Contains(stderr, "rpc error") {
		s.Errorf("d3ctl %q: got status %d and %q, want %d and %q", args, status, stderr, wantStatus, wantText)
	}
	return stdout
}

func (s shell) put(name, content string) {
	s.Helper()
	if status, _, stderr := s.run(strings.NewReader(content), "put", "-", name); status != 0 {
		s.Fatalf("put %s: %s", name, stderr)
	}
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil || strings.Contains(text, ":null") {
		t.Fatalf("%v, or a null, in %s", err, text)
	}
	return value
}

func ask[T any](s shell, args ...string) T {
	s.Helper()
	return decode[T](s.T, s.ok(append(args, "--json")...))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return string(data)
}

func writeTree(t *testing.T, dir string, files map[string]string) {
	for name, content := range files {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, []byte(content), 0o644))
	}
}

func readTree(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(content)
		return err
	}))
	return files
}

func TestWrongUsageNeedsNoCluster(t *testing.T) {
	s := offline(t)
	for line, text := range map[string]string{
		"stats":                                   "Did you mean",
		"status now":                              "too many",
		"put file":                                "too few",
		"put - bucket":                            "no name",
		"get bucket out":                          "BUCKET/KEY",
		"get b/k - --json":                        "--json",
		"get -r b -":                              "folder",
		"get b/k - --range 9-3":                   "ends before",
		"rm b/k b":                                "BUCKET/KEY",
		"rb b/k":                                  "more than a bucket",
		"layout":                                  "apply, show",
		"layout undo now":                         "too many",
		"maintenance":                             "start, stop",
		"maintenance start":                       "too few",
		"maintenance start r0 --for 0":            "more than 0",
		"maintenance start r0 --for soon":         "not a duration",
		"maintenance stop ,":                      "NAME is empty",
		"can-stop":                                "too few",
		"move-node r0n0":                          "ID RACK",
		"repair stop":                             "status, pause, resume",
		"layout apply --code rs-0-3":              "--code",
		"layout apply --block-size 0":             "--block-size",
		"layout apply --placement best":           "--placement",
		"config set repair-after":                 "value is missing",
		"meta add m4":                             "HOST:PORT",
		"meta backup f --from-dir d --hold 1d":    "leave out --hold",
		"meta backup f --from-dir=":               "--from-dir is empty",
		"upgrade":                                 "status, finish",
		"dev --racks 0":                           "at least 1",
		"simulate --code 6+3":                     "--racks 8",
		"simulate --topology 3,x":                 "3,3,4,5",
		"simulate --topology 3,3 --racks 2":       "not both",
		"simulate --topology 3,3 --fail r2n0":     "r0n0 to r1n2",
		"simulate --racks 99999 --nodes 99999999": "at most",
	} {
		if stdout := s.fails(2, text, strings.Fields(line)...); stdout != "" {
			t.Errorf("%s printed %q", line, stdout)
		}
	}
}

func TestNoMetaserverIsNamed(t *testing.T) {
	t.Parallel()
	s := offline(t)
	if stdout := s.fails(1, s.meta, "ls", "b", "--json"); stdout != "" {
		t.Errorf("it printed %q", stdout)
	}
}

func TestSecret(t *testing.T) {
	s, dir := offline(t), t.TempDir()
	if secrets, err := transport.ParseSecrets(s.ok("secret")); secrets == nil {
		t.Errorf("the printed secret is no good: %v", err)
	}
	path := filepath.Join(dir, "secret")
	s.ok("secret", "--out", path)
	first := readTree(t, dir)
	if ask[struct{ Created bool }](s, "secret", "--out", path).Created || readTree(t, dir)["secret"] != first["secret"] {
		t.Error("the secret was replaced")
	}
	info, err := os.Stat(path)
	if must(t, err); len(first) != 1 || info.Size() < 32 || info.Mode().Perm()&0o077 != 0 {
		t.Errorf("%d files, size %d, mode %v", len(first), info.Size(), info.Mode())
	}
}

func TestProbe(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/up" {
			http.Error(w, "no leader", http.StatusServiceUnavailable)
		}
	}))
	defer server.Close()
	s := offline(t)
	s.ok("probe", server.URL+"/up")
	s.fails(1, "no leader", "probe", server.URL+"/down")
}

func TestTerminalsGetEscapedNames(t *testing.T) {
	const key = "a\x1b[2J\u009b"
	a := &app{stdout: &output{terminal: true}}
	text, err := a.marshal(key)
	if must(t, err); a.displayName(key) != `a\x1b[2J\u009b` || text != `"a\u001b[2J\u009b"` {
		t.Errorf("got %q and %q", a.displayName(key), text)
	}
	if a.stdout.terminal = false; a.displayName(key) != key {
		t.Errorf("a pipe got %q", a.displayName(key))
	}
}

func TestProgressCaption(t *testing.T) {
	p := progress{label: "get", inBytes: true, done: 20 << 20, total: 100 << 20}
	if got, want := p.caption(2*time.Second), "get 20 MiB of 100 MiB, 10 MiB/s, 8.0s left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/network/transport"
)

type settings struct {
	Name   string
	Dirs   []string
	Size   int64
	DryRun bool
}

func execute(ctx context.Context, result error, args ...string) (got settings, status int, stderr string) {
	cmd := &cobra.Command{Use: "tool", Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error { return result }}
	cmd.Flags().StringVar(&got.Name, "name", "default", "")
	cmd.Flags().StringArrayVar(&got.Dirs, "dir", nil, "")
	cmd.Flags().Var(Size(&got.Size, "1k"), "size", "")
	cmd.Flags().BoolVar(&got.DryRun, "dry-run", false, "")
	var out strings.Builder
	status = Report(&out, "tool", Execute(ctx, cmd, args))
	return got, status, out.String()
}

func TestFlagsComeFromTheEnvironment(t *testing.T) {
	t.Setenv("D3_NAME", "")
	t.Setenv("D3_DIR", "/a, /b,")
	t.Setenv("D3_SIZE", "\uFEFF16MiB\r")
	t.Setenv("D3_DRY_RUN", "Yes")
	t.Setenv("D3_VERSION", "1.2.3")

	got, status, stderr := execute(t.Context(), nil)
	if want := (settings{"default", []string{"/a", "/b"}, 16 << 20, true}); status != 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, status %d, %q; want %+v", got, status, stderr, want)
	}
	got, _, _ = execute(t.Context(), nil, "--dir", "/x,y", "--size", "5", "--dry-run=false")
	if want := (settings{"default", []string{"/x,y"}, 5, false}); !reflect.DeepEqual(got, want) {
		t.Errorf("with flags too: got %+v, want %+v", got, want)
	}

	t.Setenv("D3_SIZE", "lots")
	if _, status, stderr := execute(t.Context(), nil); status != 2 || !strings.Contains(stderr, "D3_SIZE") {
		t.Errorf("a bad variable gave status %d and %q", status, stderr)
	}
}

func TestExitStatus(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx    context.Context
		result error
		args   []string
		status int
		stderr string
	}{
		{t.Context(), errors.New("no \x1b[2J luck"), nil, 1, "tool: no \\x1b[2J luck\n"},
		{t.Context(), Usagef("wrong"), nil, 2, "tool: wrong\nRun `tool --help`"},
		{t.Context(), nil, []string{"--nope"}, 2, "tool: unknown flag"},
		{t.Context(), nil, []string{"extra"}, 2, "tool: unknown command"},
		{cancelled, errors.New("rpc cancelled"), nil, 1, "tool: interrupted"},
	} {
		if _, status, stderr := execute(c.ctx, c.result, c.args...); status != c.status || !strings.HasPrefix(stderr, c.stderr) {
			t.Errorf("%v, %v: got %d %q, want %d %q", c.result, c.args, status, stderr, c.status, c.stderr)
		}
	}
}

func TestSecret(t *testing.T) {
	inFile, inEnv := transport.NewSecret(), transport.NewSecret()
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for name, c := range map[string]struct{ file, env, want, err string }{
		"none":          {},
		"variable":      {env: inEnv + "\r", want: inEnv},
		"file first":    {file: file(inFile), env: inEnv, want: inFile},
		"empty file":    {file: file(""), env: inEnv, err: "holds no secret"},
		"only comments": {file: file("# to do\r\n"), err: "holds no secret"},
		"missing file":  {file: filepath.Join(t.TempDir(), "absent"), err: "absent"},
		"huge file":     {file: file(strings.Repeat("x", maxSecretBytes+1)), err: "too large"},
		"too short":     {env: "hunter2", err: "D3_SECRET"},
	} {
		t.Setenv("D3_SECRET", c.env)
		got, err := (&Secret{c.file}).Text()
		if got != c.want || (err == nil) != (c.err == "") || err != nil && !strings.Contains(err.Error(), c.err) {
			t.Errorf("%s: got %q, %v; want %q, %q", name, got, err, c.want, c.err)
		}
	}
}

func TestListenFillsInWhatIsLeftOut(t *testing.T) {
	for text, want := range map[string]string{
		"": DefaultMeta, "8000": "127.0.0.1:8000", ":8000": ":8000", "host": "host:7300",
		"::1": "[::1]:7300", "[::1]": "[::1]:7300", "[::1]:1": "[::1]:1",
	} {
		var got string
		if err := Listen(&got, DefaultMeta, MetaPort).Set(text); err != nil || got != want {
			t.Errorf("%q gave %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`plain "é" 猫\`: `plain "é" 猫\`, "a\nb\x1b[0m\x7f": `a\nb\x1b[0m\x7f`, "\u009b\u202e": `\u009b\u202e`, "\xff": `\xff`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("%q gave %q, want %q", text, got, want)
		}
	}
}

type fakeServer struct {
	failed chan error
	closed bool
}

func (s *fakeServer) Failed() <-chan error { return s.failed }
func (s *fakeServer) Close() error         { s.closed = true; return nil }

func TestServe(t *testing.T) {
	log, broken := slog.New(slog.DiscardHandler), errors.New("broken")
	stopped, stop := context.WithCancel(t.Context())
	stop()

	server := &fakeServer{failed: make(chan error, 1)}
	start := func() (*fakeServer, error) { return server, nil }
	if err := Serve(stopped, log, start); err != nil || !server.closed {
		t.Errorf("a signal gave %v, closed %v", err, server.closed)
	}
	server.closed = false
	server.failed <- broken
	if err := Serve(t.Context(), log, start); !errors.Is(err, broken) || !server.closed {
		t.Errorf("a failure gave %v, closed %v", err, server.closed)
	}

	refuse := func() (*fakeServer, error) { return nil, broken }
	if err := Serve(t.Context(), log, refuse); !errors.Is(err, broken) {
		t.Errorf("a failed start gave %v", err)
	}
	if err := Serve(stopped, log, refuse); err != nil {
		t.Errorf("a signal during the start gave %v", err)
	}
}

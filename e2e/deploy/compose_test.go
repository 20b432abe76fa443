//go:build docker

package deploy

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/testkit/await"
)

// project is the checkout's docker-compose.yml under a name, an image and a
// port of its own.
type project struct {
	name    string
	program []string
}

func newProject(t *testing.T) *project {
	p := &project{name: uniqueName(), program: []string{"docker", "compose"}}
	if _, err := p.compose("version").try(); err != nil {
		p.program = []string{"docker-compose"}
	}
	run(t, checkout+"/scripts/build-image.sh", p.name)
	t.Cleanup(func() { run(t, "docker", "rmi", p.name) })
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := p.compose("logs", "--no-color", "--tail", "15").try()
			t.Log(logs)
		}
		p.compose("down", "--volumes", "--timeout", "1").run(t)
	})
	return p
}

func (p *project) compose(args ...string) command {
	return command{
		args: slices.Concat(p.program, args),
		dir:  checkout,
		env:  []string{"COMPOSE_PROJECT_NAME=" + p.name, "D3_IMAGE=" + p.name, "D3_PAGE_PORT=0", "D3_S3_PORT=0"},
	}
}

func (p *project) d3ctl(args ...string) command {
	return p.compose(append([]string{"exec", "-T", "m1", "d3ctl"}, args...)...)
}

// containers lists those that pass a `docker ps` filter.
func (p *project) containers(t *testing.T, filter string) []string {
	return strings.Fields(run(t, "docker", "ps", "-aq", "--filter", "label=com.docker.compose.project="+p.name, "--filter", filter))
}

func (p *project) awaitContainers(t *testing.T, filter string, want int) {
	t.Helper()
	await.NoError(t, func() error {
		if got := len(p.containers(t, filter)); got != want {
			return fmt.Errorf("%d containers have %s, want %d", got, filter, want)
		}
		return nil
	})
}

func (p *project) up(t *testing.T) {
	t.Helper()
	p.compose("up", "-d").run(t)
	// These are the services that make the secret and apply the layout.
	p.awaitContainers(t, "exited=0", 2)
}

func TestCompose(t *testing.T) {
	p := newProject(t)
	p.up(t)

	file := make([]byte, 20<<20+1)
	_, _ = rand.Read(file)
	put := p.d3ctl("put", "-", "bucket/file")
	put.stdin = file
	put.run(t)
	readsBack := func() {
		t.Helper()
		if got := p.d3ctl("get", "bucket/file", "-").run(t); got != string(file) {
			t.Fatalf("got %d bytes that are not the %d put", len(got), len(file))
		}
	}

	p.awaitContainers(t, "health=healthy", 16)
	checkConfinement(t, p)
	checkPage(t, p)
	checkS3(t, p, file)

	var stat struct {
		Stripes []struct{ Blocks []struct{ Node string } }
	}
	check(t, json.Unmarshal([]byte(p.d3ctl("stat", "--json", "bucket/file").run(t)), &stat))
	victim := stat.Stripes[0].Blocks[0].Node
	p.compose("kill", victim).run(t)
	var repair struct{ Blocks int }
	check(t, json.Unmarshal([]byte(p.d3ctl("fail-node", victim, "--wait", "--json").run(t)), &repair))
	if repair.Blocks == 0 {
		t.Errorf("%s held a block, but none was rebuilt", victim)
	}
	check(t, healthy(p.d3ctl("status", "--json"), 11))
	readsBack()

	// Docker kills what ignores SIGTERM, and that shows as another exit status.
	p.compose("stop").run(t)
	if got := len(p.containers(t, "exited=0")); got != 17 {
		t.Errorf("%d containers exited with 0, want all 17 but the killed one", got)
	}
	p.compose("down").run(t)
	p.up(t)
	readsBack()
}

func checkConfinement(t *testing.T, p *project) {
	const format = `{{.Config.User}}{{range .HostConfig.PortBindings}}{{range .}} {{.HostIp}}{{end}}{{end}}`
	out := run(t, append([]string{"docker", "inspect", "--format", format}, p.containers(t, "status=running")...)...)
	for line := range strings.Lines(out) {
		if line != "65532:65532\n" && line != "65532:65532 127.0.0.1\n" {
			t.Errorf("a container's user and published addresses are %q", line)
		}
	}
	stranger := p.compose("exec", "-T", "-e", "D3_SECRET_FILE=", "m1", "d3ctl", "ls")
	if _, err := stranger.try(); err == nil || !strings.Contains(err.Error(), "requires the cluster's secret") {
		t.Errorf("with no secret, ls gave %v", err)
	}
}

func checkPage(t *testing.T, p *project) {
	page := fetch(t, strings.TrimSpace(p.compose("port", "m1", "7380").run(t)))
	if !strings.Contains(page, "12 of 12") || strings.Contains(page, "bucket/file") {
		t.Errorf("want a page with 12 nodes up and no object's name, got:\n%s", page)
	}
}

func checkS3(t *testing.T, p *project, want []byte) {
	var key map[string]any
	check(t, json.Unmarshal([]byte(p.d3ctl("key", "create", "test", "--json").run(t)), &key))
	address := strings.TrimSpace(p.compose("port", "s3", "7500").run(t))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+"/bucket/file", nil)
	check(t, err)
	sigv4.Sign(request, fmt.Sprint(key["access_key"]), fmt.Sprint(key["secret_key"]), sigv4.EmptySHA256, time.Now())
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, want) {
		t.Errorf("over S3: %s, %d bytes of %d, %v", response.Status, len(got), len(want), err)
	}
}

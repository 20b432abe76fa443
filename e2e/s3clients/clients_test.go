//go:build debian

package s3clients

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

const bigFile = "big.bin"

// desk is a user's machine: a tree of files, and tools that know only our endpoint.
type desk struct {
	*testing.T
	cluster  *rig.Cluster
	key      rig.Key
	address  string
	home     string
	original string
}

func newDesk(t *testing.T) *desk {
	t.Parallel()
	c := rig.Start(t, rig.Options{Racks: rig.Even(4, 1), Secret: "a secret for the clients' tests"})
	c.Ctl("layout", "apply", "--code", "rs-2-1", "--block-size", "2MiB")
	d := &desk{T: t, cluster: c, key: c.NewKey("test"), address: c.AddGateway().Address, home: t.TempDir(), original: t.TempDir()}
	files := map[string]int{bigFile: 20<<20 + 1, "empty": 0, "dir/a b+c%20&ü.txt": 100, "dir/deep/1MiB": 1 << 20}
	for i := range 30 {
		files[fmt.Sprint("many/", i)] = 1000 * i
	}
	for name, size := range files {
		d.write(filepath.Join(d.original, name), rig.Bytes(uint64(size), size))
	}
	return d
}

func (d *desk) write(path string, data []byte) {
	rig.Must(d, os.MkdirAll(filepath.Dir(path), 0o700))
	rig.Must(d, os.WriteFile(path, data, 0o600))
}

func (d *desk) endpoint() string { return "http://" + d.address }

func (d *desk) try(program string, args ...string) (string, error) {
	cmd := rig.Loopback.Command("/usr/bin/"+program, args...)
	cmd.Env = []string{
		"HOME=" + d.home, "PATH=/usr/bin", "LC_ALL=C.UTF-8", "AWS_EC2_METADATA_DISABLED=true", "AWS_DEFAULT_REGION=us-east-1", "AWS_PAGER=",
		"AWS_ACCESS_KEY_ID=" + d.key.ID, "AWS_SECRET_ACCESS_KEY=" + d.key.Secret,
		"RESTIC_PASSWORD=test", "RESTIC_REPOSITORY=s3:" + d.endpoint() + "/restic",
	}
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (d *desk) run(program string, args ...string) string {
	d.Helper()
	output, err := d.try(program, args...)
	if err != nil {
		d.Fatalf("%s %s: %v\n%.3000s", program, strings.Join(args, " "), err, output)
	}
	return output
}

func (d *desk) aws(args ...string) string {
	d.Helper()
	return d.run("aws", append([]string{"--endpoint-url", d.endpoint()}, args...)...)
}

// restores has fill write the tree into a new folder.
func (d *desk) restores(fill func(dir string)) {
	d.Helper()
	dir := d.TempDir()
	fill(dir)
	d.run("diff", "-r", d.original, dir)
}

func (d *desk) servesBigFile(url string) {
	d.Helper()
	response, err := http.Get(strings.TrimSpace(url))
	rig.Must(d, err)
	defer response.Body.Close()
	want, _ := os.ReadFile(filepath.Join(d.original, bigFile))
	if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, want) {
		d.Errorf("%s gave %.300q: %v", url, got, err)
	}
}

// example returns the code block of docs/s3.md that has a text in it.
func (d *desk) example(text string) string {
	page, err := os.ReadFile("../../docs/s3.md")
	rig.Must(d, err)
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		if strings.Contains(block[1], text) {
			return strings.ReplaceAll(block[1], "127.0.0.1:7500", d.address)
		}
	}
	d.Fatalf("docs/s3.md has no example with %q", text)
	return ""
}

func TestAWSCLI(t *testing.T) {
	d := newDesk(t)
	d.aws("s3", "mb", "s3://aws")
	d.aws("s3", "sync", d.original, "s3://aws/tree")
	if again := d.aws("s3", "sync", "--size-only", d.original, "s3://aws/tree"); again != "" {
		t.Errorf("a second sync did:\n%s", again)
	}
	d.aws("s3", "cp", "s3://aws/tree/"+bigFile, "s3://aws/copy")
	d.servesBigFile(d.aws("s3", "presign", "s3://aws/copy"))
	d.restores(func(dir string) { d.aws("s3", "sync", "s3://aws/tree", dir) })
	d.restores(func(dir string) { d.cluster.Ctl("get", "-r", "aws/tree", dir) })
	d.aws("s3", "rb", "--force", "s3://aws")
}

func TestRclone(t *testing.T) {
	d := newDesk(t)
	d.write(filepath.Join(d.home, ".config/rclone/rclone.conf"), []byte(d.example("type = s3")))
	d.run("rclone", "sync", "--s3-upload-cutoff=6M", d.original, "d3:rclone/tree")
	rig.Must(t, os.Remove(filepath.Join(d.original, "many/3")))
	d.write(filepath.Join(d.original, "many/4"), []byte("changed"))
	d.run("rclone", "sync", d.original, "d3:rclone/tree")
	d.run("rclone", "check", d.original, "d3:rclone/tree")
	d.cluster.Ctl("put", "-r", d.original, "rclone/native")
	d.run("rclone", "check", d.original, "d3:rclone/native")
	d.restores(func(dir string) { d.run("rclone", "sync", "d3:rclone/native", dir) })
	d.run("rclone", "purge", "d3:rclone")
}

func TestS3cmd(t *testing.T) {
	d := newDesk(t)
	d.write(filepath.Join(d.home, ".s3cfg"), []byte(d.example("host_base")))
	d.run("s3cmd", "mb", "s3://s3cmd")
	d.run("s3cmd", "sync", d.original+"/", "s3://s3cmd/")
	d.restores(func(dir string) { d.run("s3cmd", "sync", "s3://s3cmd/", dir+"/") })
	d.run("s3cmd", "mv", "s3://s3cmd/empty", "s3://s3cmd/moved")
	d.run("s3cmd", "rb", "--recursive", "s3://s3cmd")
}

func TestBoto3(t *testing.T) {
	d := newDesk(t)
	d.run("python3", "testdata/roundtrip.py", d.endpoint(), filepath.Join(d.original, bigFile))
}

func TestResticThroughANodeFailure(t *testing.T) {
	d := newDesk(t)
	restic := func(args ...string) { d.Helper(); d.run("restic", append(args, "--no-cache")...) }
	restic("init")
	restic("backup", d.original)
	victim := d.cluster.Nodes[0]
	victim.Kill()
	d.write(filepath.Join(d.original, "later"), rig.Bytes(1, 5<<20))
	restic("backup", d.original)
	restic("check", "--read-data")
	if work := d.cluster.Await("fail-node", victim.ID); work.Blocks == 0 {
		t.Error("the node held nothing, so the run proves little")
	}
	// This one can be spared only if the repair worked.
	d.cluster.Nodes[1].Kill()
	restic("check", "--read-data", "--no-lock")
	target := t.TempDir()
	restic("restore", "latest", "--no-lock", "--target", target)
	d.run("diff", "-r", d.original, filepath.Join(target, d.original))
}

// behindNginx moves the desk's endpoint to an nginx with this server block.
func (d *desk) behindNginx(server string) {
	dir := d.TempDir()
	d.address = rig.Loopback.FreeAddress(d)
	server = regexp.MustCompile(`listen .*;`).ReplaceAllString(server, "listen "+d.address+";")
	server = regexp.MustCompile(`ssl_certificate.*;`).ReplaceAllString(server, "")
	temporary := ""
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		temporary += kind + "_temp_path " + dir + ";"
	}
	config := filepath.Join(dir, "nginx.conf")
	d.write(config, fmt.Appendf(nil, "daemon off; master_process off; pid %s/pid; events {} http { access_log off; %s\n%s }", dir, temporary, server))
	nginx := rig.Loopback.Command("/usr/sbin/nginx", "-e", "stderr", "-c", config)
	nginx.Stderr = d.Output()
	rig.Must(d, nginx.Start())
	d.Cleanup(func() { _, _ = nginx.Process.Signal(syscall.SIGTERM), nginx.Wait() })
	await.NoError(d, func() error {
		conn, err := net.Dial("tcp", d.address)
		if err == nil {
			err = conn.Close()
		}
		return err
	})
}

func TestBehindNginx(t *testing.T) {
	d := newDesk(t)
	server := d.example("proxy_pass")
	d.behindNginx(server)
	d.aws("s3", "mb", "s3://nginx")
	d.aws("s3", "cp", filepath.Join(d.original, bigFile), "s3://nginx/a//b c+ü/./big")
	d.servesBigFile(d.aws("s3", "presign", "s3://nginx/a//b c+ü/./big"))

	d.behindNginx(strings.Replace(server, "proxy_set_header Host $http_host;", "", 1))
	if output, err := d.try("aws", "--endpoint-url", d.endpoint(), "s3", "ls"); err == nil || !strings.Contains(output, "signed host \""+d.address+"\", but a proxy changed it") {
		t.Errorf("with the host changed: %v\n%s", err, output)
	}
}

func TestGetStaysInsideItsTarget(t *testing.T) {
	d := newDesk(t)
	d.aws("s3", "mb", "s3://paths")
	d.run("python3", "-c", `import boto3, sys
s3 = boto3.client("s3", endpoint_url=sys.argv[1])
for key in ["a", "a/", "a/b", "a//b", "a/../b", "./a", "../out", "a/../../out"]:
    s3.put_object(Bucket="paths", Key=key, Body=key.encode())`, d.endpoint())
	var listed []struct{ Key string }
	if d.cluster.JSON(&listed, "ls", "paths"); len(listed) != 8 {
		t.Errorf("d3ctl sees %v", listed)
	}
	outer := t.TempDir()
	d.cluster.Try("get", "-r", "paths", filepath.Join(outer, "target"))
	if entries, err := os.ReadDir(outer); err != nil || len(entries) != 1 {
		t.Errorf("beside the target there is %v: %v", entries, err)
	}
}

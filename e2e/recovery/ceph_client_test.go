//go:build netns

package recovery

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// cephClientProgram answers one JSON request a line over one connection. The ceph
// command would do, but each call of it takes half a second of CPU from the repair.
// An object's content follows from its name, so reading needs no record of the load.
const cephClientProgram = `
import json, random, sys
from concurrent.futures import ThreadPoolExecutor
import rados

cluster = rados.Rados(conffile=sys.argv[1])
cluster.connect()
noise = random.Random(1).randbytes(16 << 20)

def objects(request):
    def content(name):
        start = random.Random(name).randrange(len(noise) - request["size"])
        return noise[start:start + request["size"]]
    def one(name):
        if request["to"] == "write":
            pool.write_full(name, content(name))
        elif pool.read(name, request["size"] + 1) != content(name):
            raise ValueError("object %s reads back wrong" % name)
    with cluster.open_ioctx(request["pool"]) as pool, ThreadPoolExecutor(16) as workers:
        list(workers.map(one, map(str, range(request["count"]))))
    return 0, b"", ""

def serve(request):
    if request["to"] in ("write", "read"):
        return objects(request)
    target = request.pop("to")
    text = json.dumps(request)
    if target == "mon":
        return cluster.mon_command(text, b"")
    if target == "mgr":
        return cluster.mgr_command(text, b"")
    return cluster.osd_command(target, text, b"")

for line in sys.stdin:
    try:
        code, output, status = serve(json.loads(line))
    except Exception as error:
        code, output, status = -1, b"", repr(error)
    print(json.dumps({"Code": code, "Output": output.decode(), "Status": status}), flush=True)
`

// cephTimeout bounds a request or a wait. Loading and repairing take minutes.
const cephTimeout = 10 * time.Minute

// cephArgs are a command's arguments, by the names in Ceph's command table.
type cephArgs map[string]any

type cephClient struct {
	requests, replies *os.File
	lines             *bufio.Reader
}

func (c *cephCluster) connect() {
	c.tb.Helper()
	stdin, requests, err := os.Pipe()
	rig.Must(c.tb, err)
	defer stdin.Close()
	replies, stdout, err := os.Pipe()
	rig.Must(c.tb, err)
	defer stdout.Close()
	c.tb.Cleanup(func() { _, _ = requests.Close(), replies.Close() })
	// Debian's own interpreter is the one that sees python3-rados.
	cmd := c.monitor.Command("/usr/bin/python3", "-c", cephClientProgram, c.path("ceph.conf"))
	cmd.Stdin, cmd.Stdout = stdin, stdout
	c.start("client", cmd)
	c.client = cephClient{requests, replies, bufio.NewReader(replies)}
}

// request goes to "mon", "mgr" or an OSD's number, or is a "write" or "read" of a
// pool's objects. It decodes the answer into result, unless that is nil.
func (c *cephCluster) request(to any, prefix string, args cephArgs, result any) error {
	c.tb.Helper()
	request := cephArgs{"to": to, "prefix": prefix, "format": "json"}
	for name, value := range args {
		request[name] = value
	}
	rig.Must(c.tb, json.NewEncoder(c.client.requests).Encode(request))
	rig.Must(c.tb, c.client.replies.SetReadDeadline(time.Now().Add(cephTimeout)))
	line, err := c.client.lines.ReadBytes('\n')
	if err != nil {
		c.tb.Fatalf("ceph %v: %v\n%s", request, err, c.logTail("client"))
	}
	var reply struct {
		Code           int
		Output, Status string
	}
	rig.Must(c.tb, json.Unmarshal(line, &reply))
	if reply.Code != 0 {
		return fmt.Errorf("ceph %v: code %d: %s", request, reply.Code, reply.Status)
	}
	if result == nil {
		return nil
	}
	return json.Unmarshal([]byte(reply.Output), result)
}

// order gives the monitor a command that must succeed.
func (c *cephCluster) order(prefix string, args cephArgs) {
	c.tb.Helper()
	rig.Must(c.tb, c.request("mon", prefix, args, nil))
}

// await polls slowly, to leave the processor to Ceph. No timing depends on it.
func (c *cephCluster) await(what string, check func() error) {
	c.tb.Helper()
	err := await.Within(cephTimeout, 500*time.Millisecond, func() error {
		err := check()
		if err != nil {
			c.checkRunning()
		}
		return err
	})
	if err != nil {
		c.tb.Fatalf("gave up waiting for %s: %v", what, err)
	}
}

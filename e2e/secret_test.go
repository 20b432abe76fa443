package e2e

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

func freshSecret() string { return rand.Text() + rand.Text() }

func awaitLogged(t *testing.T, p *rig.Process, text string) {
	t.Helper()
	await.NoError(t, func() error {
		if log := p.Log(); !strings.Contains(log, text) {
			return fmt.Errorf("%s has not logged %q; its log is:\n%s", p.ID, text, log)
		}
		return nil
	})
}

// redial points the test's own callers at the metaservers as they now are.
func redial(c *rig.Cluster, secret string) {
	c.TB.Helper()
	secrets, err := transport.ParseSecrets(secret)
	rig.Must(c.TB, err)
	pool := transport.NewPool(secrets)
	c.TB.Cleanup(pool.Close)
	c.Admin = api.NewAdminClient(leader.New(c.MetaAddresses(), pool))
	rig.Must(c.TB, c.Client.Close())
	c.Client, err = client.New(client.Config{Meta: c.MetaAddresses(), Secret: secret})
	rig.Must(c.TB, err)
}

func TestStrangersAreRefusedAndToldWhy(t *testing.T) {
	t.Parallel()
	secret := freshSecret()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1), Secret: secret}, 2, 1, 4<<10, 2)
	wrong := filepath.Join(t.TempDir(), "wrong")
	c.Ctl("secret", "--out", wrong)
	key := rig.Bucket + "/" + objects[0].Key
	for reason, flag := range map[string]string{"different secrets": "--secret-file=" + wrong, "the client has none": "--secret-file="} {
		for _, verb := range [][]string{{"status"}, {"get", key, "-"}, {"rm", key}, {"put", wrong, key}, {"meta", "backup", "-"}} {
			c.Refuses(reason, append(verb, flag)...)
		}

		node := c.NewNode("stranger", "r0")
		node.Flags = append(node.Flags, flag)
		expectNoStart(t, node, reason)

		meta := newMember(c, "m2")
		meta.Flags = append(meta.Flags, flag)
		meta.Start()
		awaitLogged(t, meta, reason)
		c.Refuses("secret", "meta", "add", meta.ID, meta.Address)
		meta.Kill()
	}
	awaitMembers(c)
	if nodes := c.Status().Nodes; len(nodes) != 3 {
		t.Errorf("a stranger joined: %v", nodes)
	}
	expectSound(c, objects)
	for _, p := range slices.Concat(c.Metas, c.Nodes) {
		if strings.Contains(p.Log(), secret) {
			t.Errorf("%s logged the secret", p.ID)
		}
	}
}

// wireTap relays connections to a server, and keeps what passes either way.
type wireTap struct {
	net.Listener
	mu   sync.Mutex
	seen []byte
}

func tapServer(t *testing.T, p *rig.Process) *wireTap {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	tap := &wireTap{Listener: listener}
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(to, io.TeeReader(from, tap)) // Either end may hang up.
		_ = to.Close()
	}
	go func() {
		for caller, err := listener.Accept(); err == nil; caller, err = listener.Accept() {
			server, err := net.Dial("tcp", p.Address)
			if err != nil {
				_ = caller.Close()
				continue
			}
			go relay(server, caller)
			go relay(caller, server)
		}
	}()
	return tap
}

func (w *wireTap) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen = append(w.seen, data...)
	return len(data), nil
}

func (w *wireTap) saw(text string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return bytes.Contains(w.seen, []byte(text))
}

// The run with no secret shows that the taps would have seen the text.
func TestASecretHidesKeysAndBytesOnTheWire(t *testing.T) {
	t.Parallel()
	const text = "a-well-known-string"
	for name, secret := range map[string]string{"secret": freshSecret(), "none": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := rig.Start(t, rig.Options{Metaservers: 2, Secret: secret})
			taps := map[string]*wireTap{}
			var peers []string
			for _, meta := range c.Metas {
				meta.Kill()
				taps[meta.ID] = tapServer(t, meta)
				peers = append(peers, meta.ID+"="+taps[meta.ID].Addr().String())
			}
			for _, meta := range c.Metas {
				meta.Flags = append(meta.Flags, "--peers", strings.Join(peers, ","))
				meta.Start()
			}
			for _, id := range []string{"a", "b", "c"} {
				node := c.NewNode(id, id)
				taps[id], c.Nodes = tapServer(t, node), append(c.Nodes, node)
				node.Flags = append(node.Flags, "--advertise", taps[id].Addr().String())
				node.Start()
			}
			c.WaitUp()
			c.Ctl("layout", "apply", "--code", "rs-1-1")
			file := filepath.Join(t.TempDir(), text)
			rig.Must(t, os.WriteFile(file, bytes.Repeat([]byte(text), 1000), 0o600))
			c.Ctl("put", file, "test", "--meta", taps[c.Leader().ID].Addr().String())
			// The rebuild takes the bytes to the third node, and Raft takes the key to the follower.
			c.Await("fail-node", firstHolders(c, "test/"+text, 1)[0].ID)
			expectFile(c, "test/"+text, file)
			for id, tap := range taps {
				if saw := tap.saw(text); saw != (secret == "") {
					t.Errorf("the text was on the wire to %s: %v", id, saw)
				}
			}
		})
	}
}

// Every restart is by SIGTERM, so this is also the test of a rolling upgrade.
func TestChangingTheSecretFailsNoRequest(t *testing.T) {
	t.Parallel()
	old, fresh := freshSecret(), freshSecret()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 1), Metaservers: 3, Secret: old}, 2, 1, 16<<10, 8)
	rollOut := func(secrets string) {
		stop := steadyTraffic(t, c, objects)
		rig.Must(t, os.WriteFile(c.SecretFile, []byte(secrets), 0o600))
		for _, p := range slices.Concat(c.Metas, c.Nodes) {
			p.Stop()
			p.Start()
			awaitMembers(c)
			c.WaitUp()
		}
		c.Check(stop())
	}
	rollOut(old + "\n" + fresh)
	redial(c, fresh)
	rollOut(fresh)
	expectSound(c, objects)
	rig.Must(t, os.WriteFile(c.SecretFile, []byte(old), 0o600))
	c.Refuses("different secrets", "status")
}

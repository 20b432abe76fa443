package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

func backUp(c *rig.Cluster, flags ...string) string {
	c.TB.Helper()
	path := filepath.Join(c.TB.TempDir(), "backup")
	c.Ctl(append([]string{"meta", "backup", path}, flags...)...)
	return path
}

func wipeMetas(c *rig.Cluster) {
	for _, meta := range c.Metas {
		meta.Wipe()
	}
}

func startRestoring(backup string, metas ...*rig.Process) {
	for _, meta := range metas {
		meta.Flags = append(meta.Flags, "--restore", backup)
		meta.Start()
	}
}

func awaitRestored(c *rig.Cluster) {
	c.TB.Helper()
	c.WaitFor("the backup to be loaded", func(status *api.StatusResponse) bool { return status.Frozen })
	c.WaitUp()
}

func allBlockFiles(c *rig.Cluster) (paths []string) {
	for _, node := range c.Nodes {
		paths = append(paths, node.BlockFiles()...)
	}
	return paths
}

func TestABackupOutlivesEveryMetaserver(t *testing.T) {
	t.Parallel()
	for name, restore := range map[string]func(c *rig.Cluster, backup string){
		"given to all": func(c *rig.Cluster, backup string) { startRestoring(backup, c.Metas...) },
		// The log begins after the restore, so the late member needs a snapshot.
		"given to one, with a late member": func(c *rig.Cluster, backup string) {
			c.Metas[0].Start()
			startRestoring(backup, c.Metas[1])
			awaitRestored(c)
			c.Metas[2].Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			parallelOrLong(t, name == "given to all")
			c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 2), Metaservers: 3, Secret: freshSecret()}, 2, 1, 4<<10, 32)
			c.Ctl("config", "set", "delete-grace", "0")
			backup := backUp(c)

			// Deleted and overwritten stripes are repaired too, or the second
			// loss would take some of them beyond reach.
			c.Ctl("rm", rig.Bucket+"/"+objects[31].Key)
			c.Store("old/", 16, 5000)
			c.Store("new/", 8, 5000)
			for _, id := range []string{"r0n0", "r1n0"} {
				c.Server(id).Wipe()
				c.Await("fail-node", id, "--force")
			}
			c.Await("drain-node", "r2n0")
			var newer []string
			for _, stripe := range c.Stripes() {
				for index := range stripe.Blocks {
					newer = append(newer, c.BlockFile(stripe, index))
				}
			}

			wipeMetas(c)
			restore(c, backup)
			awaitRestored(c)
			c.Check(objects)
			c.Refuses("no key", "stat", rig.Bucket+"/new/00000")
			objects = append(objects, c.Store("after/", 4, 5000)...)
			c.Await("fail-node", "r0n0", "r1n0")
			expectSound(c, objects)

			t.Log("a restart with --restore left in place changes nothing")
			c.Metas[1].Stop()
			c.Metas[1].Start()
			c.Metas[0].Kill()
			c.Check(objects)
			if kept := allBlockFiles(c); slices.ContainsFunc(newer, func(path string) bool { return !slices.Contains(kept, path) }) {
				t.Fatal("a block was deleted before the thaw")
			}
			c.WaitUp()
			c.Ctl("meta", "thaw")
			awaitNoLeak(c)
			expectSound(c, objects)
		})
	}
}

func TestABackupPastItsHoldListsWhatItLost(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1)}, 2, 1, 4<<10, 6)
	c.Ctl("config", "set", "delete-grace", "0")
	backup := backUp(c, "--hold", "1s")
	gone := []string{objects[0].Key, objects[1].Key}
	c.Ctl("rm", rig.Bucket+"/"+gone[0], rig.Bucket+"/"+gone[1])
	await.NoError(t, func() error {
		if files := allBlockFiles(c); len(files) != 3*4 {
			return fmt.Errorf("%d blocks are left", len(files))
		}
		return nil
	})

	t.Log("what cannot be restored is refused, and harms nothing")
	meta := c.Metas[0]
	meta.Stop()
	meta.Flags = append(meta.Flags, "--restore", backup)
	expectNoStart(t, meta, "hold a cluster already")
	whole, err := os.ReadFile(backup)
	rig.Must(t, err)
	meta.Wipe()
	for reason, content := range map[string][]byte{"cut short": whole[:len(whole)-1], "not a backup": nil} {
		rig.Must(t, os.WriteFile(backup, content, 0o600))
		expectNoStart(t, meta, reason)
	}
	rig.Must(t, os.WriteFile(backup, whole, 0o600))

	meta.Start()
	awaitRestored(c)
	c.Check(objects[2:])
	var report struct {
		Damage []struct {
			Unreadable bool
			Objects    []struct{ Key string }
		}
	}
	fsck := c.Try("fsck", "--json")
	rig.Must(t, json.Unmarshal([]byte(fsck.Stdout), &report))
	var listed []string
	for _, damage := range report.Damage {
		if damage.Unreadable && len(damage.Objects) == 1 {
			listed = append(listed, damage.Objects[0].Key)
		}
	}
	if slices.Sort(listed); fsck.Code != 1 || !slices.Equal(listed, gone) {
		t.Fatalf("fsck should list %v: %+v", gone, fsck)
	}

	c.Nodes[0].Kill()
	awaitDown(c, c.Nodes[0])
	c.Refuses("r0n0", "meta", "thaw")
	if status := c.Ctl("status"); !strings.Contains(status, "meta thaw") {
		t.Errorf("status does not say that deletion is frozen:\n%s", status)
	}
	c.Nodes[0].Start()
	c.WaitUp()
	c.Ctl("rm", rig.Bucket+"/"+gone[0], rig.Bucket+"/"+gone[1])
	c.Ctl("meta", "thaw")
	expectSound(c, objects[2:])
}

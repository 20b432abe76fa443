package metadir

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/base/level"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// closedDir returns a directory at level 2 that remembers another member.
func closedDir(t *testing.T) *Dir {
	d, err := Claim(t.TempDir(), "m1")
	must(t, err)
	d.ChangeGroup(func(g *Group) { g.Addresses = map[string]string{"m2": "host:7300"} })
	must(t, d.RaiseLevel(level.Checked, "origin"))
	must(t, d.Close())
	return d
}

// flipEachBit calls try with each bit of a file flipped in turn.
func flipEachBit(t *testing.T, path string, try func()) {
	sound, err := os.ReadFile(path)
	must(t, err)
	for bit := range 8 * len(sound) {
		flipped := bytes.Clone(sound)
		flipped[bit/8] ^= 1 << (bit % 8)
		must(t, os.WriteFile(path, flipped, 0o600))
		try()
	}
}

func TestLevelOneKeepsOnlyTheStampOfTheFirstRelease(t *testing.T) {
	d, err := Claim(t.TempDir(), "m1")
	must(t, err)
	defer d.Close()
	must(t, d.SaveGroup())
	text, err := os.ReadFile(d.file(stampFile))
	must(t, err)
	if _, err := os.Stat(d.file(groupFile)); err == nil || !strings.HasPrefix(string(text), `{"format":1,"member":"m1","dir":"`) || strings.Contains(string(text), "crc") {
		t.Errorf("the stamp is %s, and the group's file gives %v", text, err)
	}
}

func TestADamagedStampIsNamedAndCanBeDeleted(t *testing.T) {
	d := closedDir(t)
	path := d.file(stampFile)
	flipEachBit(t, path, func() {
		again, err := Claim(d.path, "m1")
		if err == nil {
			must(t, again.Close())
		}
		// JSON reads a name in either letter case, so some flips change nothing.
		if err == nil && again.stamp != d.stamp || err != nil && !strings.Contains(err.Error(), path+" is damaged; delete it") {
			t.Fatalf("got %v", err)
		}
	})
	must(t, os.Remove(path))
	again, err := Claim(d.path, "m1")
	must(t, err)
	defer again.Close()
	if again.stamp != d.stamp {
		t.Errorf("the stamp is %v, was %v", again.stamp, d.stamp)
	}
}

func TestADamagedGroupFileIsSetAside(t *testing.T) {
	d := closedDir(t)
	text, err := os.ReadFile(d.file(groupFile))
	must(t, err)
	must(t, os.WriteFile(d.file(groupFile), bytes.Replace(text, []byte("7300"), []byte("7301"), 1), 0o600))
	again, err := Claim(d.path, "m1")
	must(t, err)
	defer again.Close()
	if !reflect.DeepEqual(again.Group(), Group{}) || !strings.Contains(again.Mended(), groupFile) {
		t.Errorf("it remembers %v, and says %q", again.Group(), again.Mended())
	}
	must(t, os.RemoveAll(filepath.Join(d.path, damagedFolder)))
	if again.Mended() != "" {
		t.Errorf("it still says %q", again.Mended())
	}
}

func TestAnotherMembersOrANewerDirectoryIsRefused(t *testing.T) {
	d := closedDir(t)
	if _, err := Claim(d.path, "m2"); err == nil || !strings.Contains(err.Error(), `belongs to metaserver "m1"`) {
		t.Errorf("got %v", err)
	}
	must(t, d.saveStamp(stamp{Format: level.Newest + 1, Member: "m1", Dir: 1}))
	if _, err := Claim(d.path, "m1"); err == nil || !strings.Contains(err.Error(), "upgrade it") {
		t.Errorf("got %v", err)
	}
}

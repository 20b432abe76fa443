//go:build netns

package faults

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
)

// The faults in this file damage a metaserver's files. The store promises to survive
// that on one member of three, so each waits until all three are sound, and is over
// only when they are sound again. No command is given: the member must mend itself.

const (
	stateFile = "state.db"
	logFile   = "raft.db"
	// wholeDir stands where a file's name would, for all of a member's directory.
	wholeDir = "."
	// soundWait is how long a fault waits for the group to get over the last one.
	soundWait = 10 * time.Second
)

// checkMembers returns an error unless every metaserver is in the group, and sound.
func (s *site) checkMembers(ctx context.Context) error {
	checked, err := s.Admin.CheckMetadata(ctx, &api.CheckMetadataRequest{})
	if err != nil {
		return err
	}
	unsound := slices.ContainsFunc(checked.Members, func(m *api.MemberCheck) bool { return m.State != "sound" })
	if unsound || len(checked.Members) != metaservers {
		return fmt.Errorf("the members are %v", checked.Members)
	}
	return nil
}

// damageMember makes a fault of the kinds rot, liveRot and rollback.
func (n *nemesis) damageMember(p *rig.Process, k kind, rng *rand.Rand) (how string, undo func(), err error) {
	if err := retry(soundWait, n.checkMembers); err != nil {
		return "", nil, err
	}
	if k == liveRot {
		return n.rotFile(p, rng), func() { n.awaitMended(p, true) }, nil
	}
	if k == rollback {
		how = n.rollBack(p, rng)
	} else {
		p.Kill()
		how = n.rotFile(p, rng)
	}
	return how, func() {
		p.Start()
		n.awaitMended(p, false)
	}, nil
}

// rotFile flips a few bits, or zeroes a page, in the used part of one of a member's
// files. That part has free pages too, so some damage is harmless.
func (n *nemesis) rotFile(p *rig.Process, rng *rand.Rand) (how string) {
	const mostBits = 16
	name := pick(rng, stateFile, logFile)
	header, err := rig.ReadBoltHeader(filepath.Join(p.Dir, name))
	rig.Must(n.TB, err)
	file, err := os.OpenFile(filepath.Join(p.Dir, name), os.O_RDWR, 0)
	rig.Must(n.TB, err)
	defer file.Close()
	pageBytes := int64(os.Getpagesize())
	if rng.IntN(3) == 0 {
		page := rng.Int64N(header.Pages)
		_, err := file.WriteAt(make([]byte, pageBytes), page*pageBytes)
		rig.Must(n.TB, err)
		return fmt.Sprintf("%s has page %d of %d zeroed", name, page, header.Pages)
	}
	offsets := make([]int64, 1+rng.IntN(mostBits))
	for i := range offsets {
		offsets[i] = rng.Int64N(header.Pages * pageBytes)
		rig.Must(n.TB, flipBit(file, offsets[i], rng))
	}
	return fmt.Sprintf("%s has bits flipped at %v", name, offsets)
}

// rollBack stops a member, and puts back an earlier copy of one file or of all. The
// copy is a few seconds old, or else is the one that the member's last rollback used.
func (n *nemesis) rollBack(p *rig.Process, rng *rand.Rand) (how string) {
	earlier := p.Dir + "-earlier"
	_, err := os.Stat(earlier)
	if errors.Is(err, fs.ErrNotExist) || rng.IntN(2) == 0 {
		p.Kill()
		rig.Must(n.TB, os.RemoveAll(earlier))
		rig.Must(n.TB, os.CopyFS(earlier, os.DirFS(p.Dir)))
		p.Start()
		retryOrFail(n.TB, p.ID+" to catch up", n.checkMembers)
		time.Sleep(time.Duration(rng.Int64N(int64(3 * time.Second)))) // The copy grows stale.
		n.expectRunning(p)
	}
	p.Kill()
	name := pick(rng, stateFile, logFile, wholeDir)
	if name == wholeDir {
		p.Wipe()
		rig.Must(n.TB, os.CopyFS(p.Dir, os.DirFS(earlier)))
		return "its whole directory is put back"
	}
	content, err := os.ReadFile(filepath.Join(earlier, name))
	rig.Must(n.TB, err)
	rig.Must(n.TB, os.WriteFile(filepath.Join(p.Dir, name), content, 0o600))
	return name + " is put back"
}

// awaitMended waits until all members are sound. Damage to a file that a process has
// mapped may crash it, and with mayCrash it is then started again, as systemd would.
func (n *nemesis) awaitMended(p *rig.Process, mayCrash bool) {
	retryOrFail(n.TB, p.ID+" to mend itself", func(ctx context.Context) error {
		err := n.checkMembers(ctx)
		if p.Running() {
			return err
		}
		if !mayCrash {
			n.expectRunning(p)
			n.TB.FailNow()
		}
		// Once it has been started again, the damage is that of a stopped member.
		mayCrash = false
		n.journal.mends.add("crashed")
		n.journal.note("%s exited with %d, and is started again", p.ID, p.Wait())
		p.ExcuseCrash()
		p.Start()
		return errors.New("it has crashed")
	})
	n.clearDamagedFiles(p)
}

// clearDamagedFiles deletes the files that a mended member has set aside, once
// `status` has warned of them.
func (n *nemesis) clearDamagedFiles(p *rig.Process) {
	folder := filepath.Join(p.Dir, "damaged")
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
		n.journal.mends.add("needed no mending")
		return
	}
	n.journal.mends.add("mended")
	retryOrFail(n.TB, "a warning that "+p.ID+" was damaged", func(ctx context.Context) error {
		status, err := n.Admin.Status(ctx, &api.StatusRequest{})
		if err == nil && !slices.ContainsFunc(status.Warnings, func(w string) bool { return strings.Contains(w, folder) }) {
			err = fmt.Errorf("the warnings are %q", status.Warnings)
		}
		return err
	})
	rig.Must(n.TB, os.RemoveAll(folder))
}

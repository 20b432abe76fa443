//go:build netns

package recovery

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/testbed"
)

// cephRun is one repair of one OSD.
type cephRun struct {
	LostBytes int64
	Seconds   float64
	// Up and Down are the bytes that the kernel counted on each rack's uplink.
	Up, Down   map[string]int64
	FailedRack string
}

type cephSetting struct {
	groups  int
	profile []string
	options map[string]string
	// steer has an operator adjust the map to each failure, in no time.
	steer bool
	// dataDivisor shrinks the load of a setting that is too slow for all of it.
	dataDivisor int64
}

var cephSettings = map[string]cephSetting{
	"defaults": {groups: 32, dataDivisor: 4},
	// Ceph rebuilds inside the failed rack, so at best that rack's downlink carries
	// each lost byte once and is never idle. All of this serves that end.
	"tuned": {
		groups: 128,
		// Clay stores as much and survives as much as RS, but reads 8/3 shards to
		// rebuild one, not 6, which keeps the other racks' links from being the limit.
		profile: []string{"plugin=clay", "d=8", "scalar_mds=isa", "stripe_unit=" + strconv.Itoa(cephShardBytes)},
		// Every group may recover at once. Raising osd_recovery_max_active as well
		// adds traffic but no speed.
		options: map[string]string{
			"osd_max_backfills":         "64",
			"osd_recovery_sleep_hdd":    "0",
			"osd_recovery_sleep_hybrid": "0",
		},
		steer:       true,
		dataDivisor: 1,
	},
}

// measureCeph repairs one OSD of an 8×3 bed, runs times under each setting, each
// time in another rack. The average OSD holds lostBytes, or the setting's share of
// that; a run reports what its own OSD held. The bed is left unshaped.
func measureCeph(tb testing.TB, bed *testbed.Bed, settings []string, runs int, lostBytes int64) map[string][]cephRun {
	tb.Helper()
	for _, name := range settings {
		if _, known := cephSettings[name]; !known {
			tb.Fatalf("Ceph has no setting %q; use defaults or tuned", name)
		}
	}
	bed.Unshape()
	cluster := startCeph(tb, bed)
	results := map[string][]cephRun{}
	for i, name := range settings {
		setting := cephSettings[name]
		pool := cluster.load(name, setting, lostBytes/setting.dataDivisor)
		for run := range runs {
			victim := run%cephRacks*cephRackNodes + run%cephRackNodes
			before := pool.awaitGroups("a clean start", cephGroup.clean)
			result := pool.repair(before, victim)
			pool.verify(before, victim)
			tb.Logf("Ceph, %s: rebuilt %d bytes of %s in %.2f s", name, result.LostBytes, cephNode(victim), result.Seconds)
			results[name] = append(results[name], result)
			if run < runs-1 || i < len(settings)-1 {
				pool.restore(before, victim)
			}
		}
		if i < len(settings)-1 {
			pool.remove()
		}
	}
	for name := range cluster.running {
		cluster.kill(name) // Idle OSDs would still take from the next experiment.
	}
	return results
}

// repair times data movement alone. Recovery is held back while the failure is
// declared and the groups peer. The clock starts when the monitor has lifted the
// hold, and stops at the time that the last group's primary stamped on becoming
// clean, so neither reporting nor polling adds to it. The counters run a second or
// two longer, in which only heartbeats and reports cross the links.
func (p *cephPool) repair(before []cephGroup, victim int) cephRun {
	p.tb.Helper()
	run := cephRun{FailedRack: cephRack(victim), Up: map[string]int64{}, Down: map[string]int64{}}
	for _, group := range before {
		if slices.Contains(group.Acting, victim) {
			run.LostBytes += group.Sum.Objects * cephShardBytes
		}
	}
	if run.LostBytes == 0 {
		p.tb.Fatalf("%s holds nothing; load more data", cephOSD(victim))
	}
	p.fail(before, victim)

	p.bed.Shape(100, 1000)
	defer p.bed.Unshape()
	first := p.bed.Counters()
	p.order("osd unset", cephArgs{"key": "norecover"})
	start := time.Now()
	p.spreadMap()
	for _, group := range p.awaitGroups("the repair", cephGroup.clean) {
		run.Seconds = max(run.Seconds, group.LastChange.Sub(start).Seconds())
	}
	for rack, last := range p.bed.Counters() {
		run.Up[rack], run.Down[rack] = last.Up-first[rack].Up, last.Down-first[rack].Down
	}
	return run
}

// fail returns when every group has peered without the victim, and none has moved data.
func (p *cephPool) fail(before []cephGroup, victim int) {
	p.tb.Helper()
	p.order("osd set", cephArgs{"key": "norecover"})
	p.spreadMap()
	p.kill(cephOSD(victim))
	p.order("osd down", cephIDs(victim))
	p.order("osd out", cephIDs(victim))
	if p.steer {
		// A primary gathers the shards to decode, which must not share the one
		// downlink that all the rebuilt shards come through.
		p.setAffinity(victim, "0.0")
		p.pinSurvivors(before, victim)
	}
	p.spreadMap()
	targets := map[string][]int{}
	for _, group := range before {
		targets[group.ID] = p.mapping(group.ID)
	}
	p.awaitGroups("peering", func(g cephGroup) bool {
		return strings.HasPrefix(g.State, "active+") && slices.Equal(g.Up, targets[g.ID]) && !slices.Contains(g.Acting, victim)
	})
}

// cephRackmates includes the OSD itself.
func cephRackmates(osd int) (osds []int) {
	for node := range cephRackNodes {
		osds = append(osds, osd-osd%cephRackNodes+node)
	}
	return osds
}

// setAffinity takes text because the monitor refuses a number without a point.
func (p *cephPool) setAffinity(victim int, affinity json.Number) {
	p.tb.Helper()
	for _, osd := range cephRackmates(victim) {
		p.order("osd primary-affinity", cephArgs{"id": osd, "weight": affinity})
	}
}

// pinSurvivors cancels the moves of healthy shards that CRUSH adds to a failure.
func (p *cephPool) pinSurvivors(before []cephGroup, victim int) {
	p.tb.Helper()
	for _, group := range before {
		proposed, want := p.mapping(group.ID), slices.Clone(group.Up)
		if lost := slices.Index(want, victim); lost >= 0 {
			candidates := append([]int{proposed[lost]}, cephRackmates(victim)...)
			want[lost] = candidates[slices.IndexFunc(candidates, func(osd int) bool { return !slices.Contains(group.Up, osd) })]
		}
		if !slices.Equal(proposed, want) {
			p.order("osd pg-upmap", cephArgs{"pgid": group.ID, "id": want})
			p.pinned = append(p.pinned, group.ID)
		}
	}
}

// restore brings the victim back. Its disk is intact and nothing was written
// meanwhile, so the groups return to it without copying.
func (p *cephPool) restore(before []cephGroup, victim int) {
	p.tb.Helper()
	// Started while out, it would be told to delete its shards.
	p.order("osd in", cephIDs(victim))
	home := map[string][]int{}
	for _, group := range before {
		home[group.ID] = group.Up
	}
	if p.steer {
		p.setAffinity(victim, "1.0")
	}
	for _, group := range p.pinned {
		p.order("osd rm-pg-upmap", cephArgs{"pgid": group})
	}
	p.pinned = nil
	p.startOSD(victim)
	p.awaitOSDs()
	p.spreadMap()
	p.awaitGroups("the OSD's return", func(g cephGroup) bool { return g.clean() && slices.Equal(g.Acting, home[g.ID]) })
	p.awaitShards(p.groups * cephShards)
}

package meta

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
)

const watchMembersEvery = time.Second

// The states of a member in the cluster's status.
const (
	memberLeader   = "leader"
	memberFollower = "follower"
	memberDown     = "down"
	memberMending  = "mending"
	memberHung     = "hung"
)

// memberReport is what the members said when they were last asked.
type memberReport struct {
	statuses []*api.MetaserverStatus
	warnings []string
}

// watchMembers compares the members' digests, and asks how they are.
func (t *term) watchMembers(ctx context.Context) {
	for {
		t.askMembers(ctx)
		t.compareDigests(ctx, untilAll)
		if !pause.For(ctx, watchMembersEvery) {
			return
		}
	}
}

// askMembers notes and returns how the members are. It also notes whether one has a backup to load.
func (t *term) askMembers(ctx context.Context) *memberReport {
	members := t.membersAndRejoining()
	described := t.describeAll(ctx, addressesOf(members))
	report := reportOnMembers(t.self.Id, members, described)
	if ctx.Err() == nil {
		t.members.Store(report)
		hasBackup := slices.ContainsFunc(described, func(d *api.DescribeResponse) bool { return d.GetBackupLevel() != 0 })
		t.awaitsBackup.Store(hasBackup && len(t.db.ClusterConfig().Nodes) == 0)
	}
	return report
}

// latestMembers returns the latest report on the members, and asks them if there is none yet.
func (t *term) latestMembers(ctx context.Context) *memberReport {
	if report := t.members.Load(); report != nil {
		return report
	}
	return t.askMembers(ctx)
}

// reportOnMembers takes each member's description of itself, which is nil if it gave none.
func reportOnMembers(leader string, members []*api.Member, described []*api.DescribeResponse) *memberReport {
	report := &memberReport{}
	for i, member := range members {
		state := stateOfMember(member.Id, leader, described[i])
		report.statuses = append(report.statuses, &api.MetaserverStatus{Id: member.Id, Address: member.Address, State: state})
	}
	warn := func(format string, args ...any) {
		report.warnings = append(report.warnings, fmt.Sprintf(format, args...))
	}
	cost := costOfAnotherFailure(report.statuses)
	for i, member := range report.statuses {
		switch d := described[i]; {
		case member.State == memberDown:
			warn("Metaserver %s at %s does not answer. %s Start it, or replace it, beginning with `d3ctl meta remove %s`.",
				member.Id, member.Address, cost, member.Id)
		case member.State == memberMending:
			warn("Metaserver %s is mending itself from the others: %s. %s If this lasts, see its log.", member.Id, d.Damage, cost)
		case member.State == memberHung:
			warn("The disk of metaserver %s is hung. %s Check that disk; the metaserver takes part again once it answers.", member.Id, cost)
		case d.GetDisk() == api.DiskState_DISK_STATE_SLOW:
			warn("The disk of metaserver %s takes seconds over each write. Check that disk, or replace the metaserver, beginning with `d3ctl meta remove %s`.",
				member.Id, member.Id)
		case d.GetMended() != "":
			warn("Metaserver %s has mended itself: %s.", member.Id, d.Mended)
		}
	}
	if len(members) == 2 {
		warn("The cluster has two metaservers, and stops if either does. Add a third with `d3ctl meta add`.")
	}
	return report
}

func stateOfMember(id, leader string, d *api.DescribeResponse) string {
	switch {
	case d.GetDisk() == api.DiskState_DISK_STATE_HUNG && d.GetSelf().GetId() == id:
		return memberHung
	case id == leader:
		return memberLeader // It is the one that asks, so it runs even if it was slow to answer.
	case d.GetSelf().GetId() != id:
		return memberDown
	case d.Damage != "":
		return memberMending
	case !d.Self.Reachable:
		return memberDown
	}
	return memberFollower
}

// runningMembers counts the members that can vote, leaving some out.
func runningMembers(members []*api.MetaserverStatus, without []string) (running int) {
	for _, member := range members {
		if (member.State == memberLeader || member.State == memberFollower) && !slices.Contains(without, member.Id) {
			running++
		}
	}
	return running
}

func costOfAnotherFailure(members []*api.MetaserverStatus) string {
	switch spare := runningMembers(members, nil) - (len(members)/2 + 1); {
	case spare < 0:
		return "Nothing can be written without it."
	case spare == 0:
		return "If one more metaserver fails, all reads and writes stop."
	default:
		return fmt.Sprintf("The cluster can lose only %s more.", plural(int64(spare), "metaserver"))
	}
}

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/units"
)

// The states of an api.MemberCheck.
const (
	memberSound     = "sound"
	memberDamaged   = "damaged"
	memberUnchecked = "unchecked"
)

type metadataJSON struct {
	Level   uint32            `json:"level"`
	Members []memberCheckJSON `json:"members"`
}

type memberCheckJSON struct {
	ID      string `json:"id"`
	State   string `json:"state"`
	Problem string `json:"problem"`
	Records int64  `json:"records"`
}

// checkMetadata has the metaservers check their files, and prints what they found.
// Its error means that the check could not be made; damage is in the result.
func (a *app) checkMetadata(ctx context.Context, clusterLevel uint32) (metadataJSON, error) {
	found := metadataJSON{Level: clusterLevel, Members: []memberCheckJSON{}}
	response, err := a.CheckMetadata(ctx)
	if errors.Is(err, admin.ErrOldLeader) {
		a.say("The metadata was not checked: %v. Upgrade every server, then run `d3ctl upgrade finish`.", admin.ErrOldLeader)
		// With no members in it, a script could take the result for sound.
		var listed *api.ListMembersResponse
		listed, err = a.Admin.ListMembers(ctx, &api.ListMembersRequest{})
		for _, member := range listed.GetMembers() {
			found.Members = append(found.Members, memberCheckJSON{
				ID:      member.Id,
				State:   memberUnchecked,
				Problem: admin.ErrOldLeader.Error(),
			})
		}
		return found, err
	}
	if err != nil {
		return found, fmt.Errorf("the metadata could not be checked: %w", err)
	}
	found.Level = level.Stated(response.Level)
	for _, member := range response.Members {
		found.Members = append(found.Members, memberCheckJSON{
			ID:      member.Id,
			State:   member.State,
			Problem: member.Problem,
			Records: member.Records,
		})
		if member.State != memberSound {
			a.say("Metaserver %s is %s: %s", member.Id, a.displayName(member.State), a.displayName(member.Problem))
		}
	}
	a.say("%s", found.summary())
	return found, nil
}

// in returns the ids of the members that are in a state.
func (m metadataJSON) in(state string) (ids []string) {
	for _, member := range m.Members {
		if member.State == state {
			ids = append(ids, member.ID)
		}
	}
	return ids
}

func (m metadataJSON) summary() string {
	var counts []string
	for _, state := range []string{memberSound, memberDamaged, memberUnchecked} {
		if ids := m.in(state); len(ids) > 0 {
			counts = append(counts, fmt.Sprintf("%d %s", len(ids), state))
		}
	}
	members := units.FormatCount(len(m.Members), "metaserver")
	states := strings.Join(counts, ", ")
	if m.Level < level.Checked {
		return fmt.Sprintf("Checked only the structure of the files of %s: %s. Records have no checksums until `d3ctl upgrade finish`.", members, states)
	}
	var records int64
	for _, member := range m.Members {
		records = max(records, member.Records)
	}
	return fmt.Sprintf("Checked %s of metadata on %s: %s.", units.FormatCount(records, "record"), members, states)
}

// damage returns an error that names the damaged members, if there are any.
func (m metadataJSON) damage() error {
	damaged := m.in(memberDamaged)
	if len(damaged) == 0 {
		return nil
	}
	return fmt.Errorf("found damage in the metadata of %s; `d3ctl status` and the metaserver's log say whether it mends itself, or what to do",
		strings.Join(damaged, ", "))
}

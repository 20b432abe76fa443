package main

import (
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
)

func upgradeCommand(a *app) *cobra.Command {
	return commandGroup("upgrade", "See how far an upgrade has come, and finish it",
		&cobra.Command{
			Use:   "status",
			Short: "Show the cluster's level, and the servers that are behind",
			Args:  argCount(0, 0),
			RunE:  a.online(a.runUpgradeStatus),
		},
		&cobra.Command{
			Use:   "finish",
			Short: "Raise the cluster's level, once every server is upgraded",
			Args:  argCount(0, 0),
			Long: `Raise the cluster's level, and wait until the metadata has been rewritten. Reads and
writes go on. It is refused while a server is behind or does not answer.
Afterwards the older servers can no longer run in this cluster, so take a backup first.
Running it again is harmless.`,
			RunE: a.online(a.runUpgradeFinish),
		},
	)
}

type upgradeJSON struct {
	Level       uint32   `json:"level"`
	Supported   uint32   `json:"supported"`
	Behind      []string `json:"behind"`
	Unreachable []string `json:"unreachable"`
	Migrating   bool     `json:"migrating"`
}

func upgradeToJSON(u *api.Upgrade) upgradeJSON {
	return upgradeJSON{
		Level:       u.GetLevel(),
		Supported:   u.GetSupported(),
		Behind:      nonNil(u.GetBehind()),
		Unreachable: nonNil(u.GetUnreachable()),
		Migrating:   u.GetMigrating(),
	}
}

func (a *app) runUpgradeStatus(ctx context.Context, _ []string) error {
	u, err := a.UpgradeStatus(ctx)
	if err != nil {
		return err
	}
	rows := []string{row("Level", u.GetLevel()), row("Supported", u.GetSupported())}
	if older := olderServers(u); len(older) > 0 {
		rows = append(rows, row("Behind", strings.Join(older, ", ")))
	}
	if silent := u.GetUnreachable(); len(silent) > 0 {
		rows = append(rows, row("No answer", strings.Join(silent, ", ")))
	}
	a.table(rows...)
	a.say("\n%s", nextUpgradeStep(u))
	return a.printJSON(upgradeToJSON(u))
}

// olderServers returns the servers that answered, and are behind.
func olderServers(u *api.Upgrade) []string {
	return slices.DeleteFunc(nonNil(u.GetBehind()), func(id string) bool {
		return slices.Contains(u.GetUnreachable(), id)
	})
}

func nextUpgradeStep(u *api.Upgrade) string {
	var steps []string
	if len(olderServers(u)) > 0 {
		steps = append(steps, "Upgrade and restart the servers that are behind, one at a time.")
	}
	if len(u.GetUnreachable()) > 0 {
		steps = append(steps, "Start the servers that do not answer. If one is dead, use `d3ctl fail-node` or `d3ctl meta remove`.")
	}
	switch {
	case u.GetMigrating():
		steps = append(steps, "The metadata is being rewritten for this level. `d3ctl upgrade finish` waits until that is done.")
	case u.GetSupported() > u.GetLevel():
		steps = append(steps, "Every server is upgraded. Take a backup, then run `d3ctl upgrade finish`; after that there is no going back.")
	case u.GetLevel() < level.Newest:
		steps = append(steps, "Then run `d3ctl upgrade finish`. Until you do, any server can go back to the older release.")
	default:
		steps = append(steps, "There is no upgrade to finish.")
	}
	return strings.Join(steps, "\n")
}

func (a *app) runUpgradeFinish(ctx context.Context, _ []string) error {
	before, err := a.Admin.Status(ctx, &api.StatusRequest{})
	if err != nil {
		return err
	}
	u, err := a.FinishUpgrade(ctx)
	if err != nil {
		return err
	}
	if u.GetLevel() == before.Level && !u.GetMigrating() {
		a.say("The cluster is at level %d already.", u.GetLevel())
		return a.printJSON(upgradeToJSON(u))
	}
	a.say("The cluster is at level %d. There is no going back: servers of an older release are now refused.", u.GetLevel())
	if u.GetMigrating() {
		a.say("Rewriting the metadata. Reads and writes go on.")
		u, err = a.WaitForRewrite(ctx)
	}
	if err != nil {
		return err
	}
	a.say("The upgrade is finished. Take a new backup now, with `d3ctl meta backup FILE`.")
	return a.printJSON(upgradeToJSON(u))
}

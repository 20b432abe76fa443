package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
)

func configCommand(a *app) *cobra.Command {
	return commandGroup("config", "Read and change the cluster's settings",
		&cobra.Command{
			Use:               "get [NAME]",
			Short:             "Show every setting, or the value of one",
			Args:              argCount(0, 1),
			ValidArgsFunction: byPosition(a.completeSettings),
			RunE:              a.online(a.runConfigGet),
		},
		&cobra.Command{
			Use:               "set NAME VALUE",
			Short:             "Change a setting, with effect at once",
			Args:              argCount(1, anyNumber),
			Example:           "  d3ctl config set repair-after 30m\n  d3ctl config set repair-limit 100MiB/s",
			ValidArgsFunction: byPosition(a.completeSettings),
			RunE:              a.online(a.runConfigSet),
		},
	)
}

func settingName(text string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), "_", "-")
}

func (a *app) runConfigGet(ctx context.Context, args []string) error {
	response, err := a.Admin.GetConfig(ctx, &api.GetConfigRequest{})
	if err != nil {
		return err
	}
	values := map[string]string{}
	rows := []string{row("NAME", "VALUE", "MEANING")}
	for _, setting := range response.Settings {
		values[setting.Name] = setting.Value
		rows = append(rows, row(setting.Name, setting.Value, setting.Help))
	}
	if len(args) == 0 {
		a.table(rows...)
		return a.printJSON(values)
	}
	name := settingName(args[0])
	value, ok := values[name]
	if !ok {
		return fmt.Errorf("there is no setting %q; there are %s", args[0], strings.Join(slices.Sorted(maps.Keys(values)), ", "))
	}
	a.say("%s", value)
	return a.printJSON(map[string]string{name: value})
}

func (a *app) runConfigSet(ctx context.Context, args []string) error {
	// People also type NAME=VALUE, and 10 min without quotes.
	name := args[0]
	value := strings.Join(args[1:], " ")
	if len(args) == 1 {
		var ok bool
		name, value, ok = strings.Cut(name, "=")
		if !ok {
			return cli.Usagef("the value is missing; write `d3ctl config set %s VALUE`", name)
		}
	}
	response, err := a.Admin.SetConfig(ctx, &api.SetConfigRequest{Name: settingName(name), Value: strings.TrimSpace(value)})
	if err != nil {
		return err
	}
	setting := response.Setting
	a.say("%s is now %s.", setting.GetName(), setting.GetValue())
	return a.printJSON(map[string]string{setting.GetName(): setting.GetValue()})
}

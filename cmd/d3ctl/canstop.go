package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
)

func canStopCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "can-stop NAME...",
		Short: "Say whether the cluster would go on without some servers",
		Long: `Say whether reads, writes and the metaservers' majority would all go on without some
nodes, racks or metaservers. If not, it gives the reasons and exits 1. It changes nothing.
A metaserver is counted too if it has a named node's id, or if all the nodes on its
host are named.`,
		Args:              argCount(1, anyNumber),
		ValidArgsFunction: a.completeServersAndRacks,
		RunE:              a.online(a.runCanStop),
	}
}

type canStopJSON struct {
	CanStop     bool     `json:"can_stop"`
	Nodes       []string `json:"nodes"`
	Metaservers []string `json:"metaservers"`
	Reasons     []string `json:"reasons"`
}

func (a *app) runCanStop(ctx context.Context, args []string) error {
	names, err := parseNames(args)
	if err != nil {
		return err
	}
	answer, err := a.CanStop(ctx, names)
	if err != nil {
		return err
	}
	canStop := len(answer.Reasons) == 0
	err = a.printJSON(canStopJSON{
		CanStop:     canStop,
		Nodes:       nonNil(answer.Nodes),
		Metaservers: nonNil(answer.Metaservers),
		Reasons:     nonNil(answer.Reasons),
	})
	if err != nil {
		return err
	}
	if !canStop {
		return fmt.Errorf("do not stop %s now:\n  %s", describeServers(answer), strings.Join(answer.Reasons, "\n  "))
	}
	a.say("Reads and writes would go on without %s.", describeServers(answer))
	return nil
}

// describeServers lists what an answer is about, as in "nodes r0n0, r0n1 and metaserver m1".
func describeServers(answer *api.CanStopResponse) string {
	var parts []string
	add := func(kind string, ids []string) {
		if len(ids) > 1 {
			kind += "s"
		}
		if len(ids) > 0 {
			parts = append(parts, kind+" "+strings.Join(ids, ", "))
		}
	}
	add("node", answer.Nodes)
	add("metaserver", answer.Metaservers)
	return strings.Join(parts, " and ")
}

package main

import (
	"cmp"
	"context"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
)

func main() {
	err := run(cli.SignalContext(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	os.Exit(cli.Report(os.Stderr, "d3ctl", err))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) error {
	a := &app{stdin: stdin, stdout: newOutput(stdout), stderr: newOutput(stderr)}
	defer a.disconnect()
	root := newRoot(a)
	root.SetOut(stdout)
	root.SetErr(stderr)
	return cmp.Or(cli.Execute(ctx, root, args), a.stdout.failure())
}

func newRoot(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "d3ctl",
		Short: "Store objects in a d3store cluster, and operate it",
		Long:  "Store objects in a d3store cluster, and operate it.\nTo see it work with nothing set up, run `d3ctl demo`.",
	}
	flags := root.PersistentFlags()
	cli.MetaFlag(flags, &a.meta)
	a.secret.AddFlag(flags)
	flags.BoolVar(&a.json, "json", false, "print one JSON value and nothing else")

	section := func(title string, verbs ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, verb := range verbs {
			verb.GroupID = title
			root.AddCommand(verb)
		}
	}
	section("Try it", demoCommand(a), devCommand(a), simulateCommand(a))
	section("Objects", putCommand(a), getCommand(a), lsCommand(a), statCommand(a), rmCommand(a), mbCommand(a), rbCommand(a))
	section("Cluster", statusCommand(a), fsckCommand(a), layoutCommand(a), repairCommand(a), configCommand(a),
		metaCommand(a), upgradeCommand(a), keyCommand(a), secretCommand(a))
	section("Nodes", canStopCommand(a), maintenanceCommand(a), failNodeCommand(a), restoreNodeCommand(a),
		drainNodeCommand(a), removeNodeCommand(a), moveNodeCommand(a))
	root.AddCommand(probeCommand(a))
	return root
}

// commandGroup returns a command that only holds verbs. It refuses a missing or misspelt verb,
// which cobra would answer with help and status 0.
func commandGroup(name, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short}
	cmd.AddCommand(verbs...)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		var names []string
		for _, verb := range verbs {
			names = append(names, verb.Name())
		}
		if len(args) > 0 {
			return cli.Usagef("%s has no verb %q; it has %s", name, args[0], strings.Join(names, ", "))
		}
		return cli.Usagef("%s needs a verb: %s", name, strings.Join(names, ", "))
	}
	return cmd
}

// parseNames returns the names in some arguments, each of which may be a list with commas.
func parseNames(args []string) ([]string, error) {
	names := cli.SplitList(strings.Join(args, ","))
	if len(names) == 0 {
		return nil, cli.Usagef("the NAME is empty; `d3ctl status` lists the nodes and their racks")
	}
	return names, nil
}

// anyNumber is a number of arguments that no command line reaches.
const anyNumber = 1 << 30

// argCount accepts a number of arguments, and otherwise shows what they should be.
func argCount(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		usage := cmd.Parent().CommandPath() + " " + cmd.Use
		switch {
		case len(args) < least:
			return cli.Usagef("too few arguments; write `%s`", usage)
		case len(args) > most:
			return cli.Usagef("too many arguments; write `%s`", usage)
		}
		return nil
	}
}

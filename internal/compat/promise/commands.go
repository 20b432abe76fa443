package promise

import (
	"fmt"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// CheckCommands fails the test if a program has lost or changed a command or flag that it
// has promised. The test must be in the program's folder under cmd/.
func CheckCommands(t *testing.T, root *cobra.Command) {
	t.Helper()
	unrecorded, err := Check("../../internal/compat/testdata/promised/"+root.Name()+".txt", commandLines(root))
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range unrecorded {
		t.Log("not recorded yet:", line)
	}
}

// commandLines returns a line for each fact about a command, its flags and its verbs. An
// alias, a shorthand and a default each have a line of their own, so that gaining one is
// an addition.
func commandLines(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	lines := []string{path}
	for _, alias := range cmd.Aliases {
		lines = append(lines, fmt.Sprintf("%s is also called %s", path, alias))
	}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		name := path + " --" + flag.Name
		lines = append(lines, name+" takes "+flag.Value.Type())
		if flag.Shorthand != "" {
			lines = append(lines, name+" is also -"+flag.Shorthand)
		}
		if flag.DefValue != "" {
			lines = append(lines, name+" defaults to "+flag.DefValue)
		}
		if cmd.PersistentFlags().Lookup(flag.Name) != nil {
			lines = append(lines, name+" applies to every verb")
		}
	})
	for _, verb := range cmd.Commands() {
		lines = append(lines, commandLines(verb)...)
	}
	return lines
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/base/fault"
)

// usageError means that the command line is wrong, whatever the cluster's state.
type usageError struct {
	error
	command string
}

func (e *usageError) Unwrap() error { return e.error }

// Usagef returns an error that ends the program with status 2.
func Usagef(format string, args ...any) error {
	return &usageError{error: fmt.Errorf(format, args...)}
}

// Execute runs a command line. Flags that it leaves out are read from the
// environment. Errors are returned, not printed.
func Execute(ctx context.Context, root *cobra.Command, args []string) error {
	root.Version = version()
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetUsageTemplate(root.UsageTemplate() + "\nEvery flag has a variable: --secret-file is D3_SECRET_FILE.\n")
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would read os.Args.

	// Cobra's own errors have no type, but they all come before a verb starts.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := ApplyEnv(cmd.Flags())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return nil
	}
	if !started {
		err = &usageError{error: err}
	}
	if usage, ok := errors.AsType[*usageError](err); ok {
		usage.command = cmd.CommandPath()
	} else if ctx.Err() != nil {
		return fmt.Errorf("interrupted: %w", context.Cause(ctx))
	}
	return err
}

// Report prints the outcome of Execute, and returns the exit status for it.
func Report(w io.Writer, program string, err error) int {
	if err == nil {
		return 0
	}
	var lines []string
	for line := range strings.SplitSeq(strings.TrimSpace(fault.Text(err)), "\n") {
		lines = append(lines, Printable(strings.ReplaceAll(line, "\t", "  ")))
	}
	fmt.Fprintf(w, "%s: %s\n", program, strings.Join(lines, "\n"))
	if usage, ok := errors.AsType[*usageError](err); ok {
		fmt.Fprintf(w, "Run `%s --help` for usage.\n", usage.command)
		return 2
	}
	return 1
}

// SignalContext returns a context that ends on SIGINT or SIGTERM. A second
// signal ends the program at once.
func SignalContext() context.Context {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"golang.org/x/term"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/units"
)

// output is standard output or error. It remembers the first failed write, so
// that a listing cut short by a full disk does not end with status 0.
type output struct {
	w        io.Writer
	terminal bool

	mu  sync.Mutex
	err error
}

func newOutput(w io.Writer) *output {
	file, ok := w.(*os.File)
	return &output{w: w, terminal: ok && term.IsTerminal(int(file.Fd()))}
}

func (o *output) Write(p []byte) (int, error) {
	n, err := o.w.Write(p)
	if err != nil {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.err = err
	}
	return n, err
}

func (o *output) failure() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.err
}

// say prints a line for a person, and nothing under --json.
func (a *app) say(format string, args ...any) {
	if !a.json {
		fmt.Fprintf(a.stdout, format+"\n", args...)
	}
}

// warn prints a line on standard error, over any progress bar.
func (a *app) warn(format string, args ...any) {
	erase := ""
	if a.stderr.terminal {
		erase = "\r\x1b[K"
	}
	fmt.Fprintf(a.stderr, "%sd3ctl: %s\n", erase, cli.Printable(fmt.Sprintf(format, args...)))
}

// displayName escapes a name for a terminal. A pipe gets it as it is.
func (a *app) displayName(name string) string {
	if a.stdout.terminal {
		return cli.Printable(name)
	}
	return name
}

// printJSON prints the verb's JSON value, if that was asked for.
func (a *app) printJSON(value any) error {
	if !a.json {
		return nil
	}
	text, err := a.marshal(value)
	if err == nil {
		fmt.Fprintln(a.stdout, text)
	}
	return err
}

// marshal returns a value as JSON, with escapes that make it safe for a terminal.
func (a *app) marshal(value any) (string, error) {
	data, err := json.Marshal(value)
	if !a.stdout.terminal {
		return string(data), err
	}
	// JSON escapes the ASCII controls, but not all that a terminal acts on.
	var text strings.Builder
	for _, r := range string(data) {
		if piece := string(r); cli.Printable(piece) == piece {
			text.WriteRune(r)
		} else {
			fmt.Fprintf(&text, `\u%04x`, r)
		}
	}
	return text.String(), err
}

// jsonList prints a list as it grows, since it may not fit in memory. It prints
// nothing before its first item, or without --json.
type jsonList struct {
	app   *app
	open  string
	items int
}

func (l *jsonList) add(item any) error {
	if !l.app.json {
		return nil
	}
	text, err := l.app.marshal(item)
	if err != nil {
		return err
	}
	before := ",\n"
	if l.items == 0 {
		before = l.open
	}
	l.items++
	_, err = io.WriteString(l.app.stdout, before+text)
	return err
}

// end prints the text that closes the list, and opens it first if it is empty.
func (l *jsonList) end(closing string) {
	if !l.app.json {
		return
	}
	if l.items == 0 {
		closing = l.open + closing
	}
	fmt.Fprintln(l.app.stdout, closing)
}

// table prints rows whose cells are separated by tabs, for a person.
func (a *app) table(rows ...string) {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(rows, "\n"))
	_ = w.Flush() // A strings.Builder never fails.
	for line := range strings.Lines(text.String()) {
		a.say("%s", strings.TrimRight(line, " \n"))
	}
}

// row joins cells into a row for table.
func row(cells ...any) string {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	return strings.Join(texts, "\t")
}

// nonNil returns a copy of items that is never nil, so that JSON shows an empty list as
// [], not null.
func nonNil[T any](items []T) []T { return append([]T{}, items...) }

// formatSeconds prints a number of seconds as exactly as a person cares about.
func formatSeconds(seconds float64) string {
	const century = 100 * 365 * 24 * 3600 // A Duration holds only three.
	d := time.Duration(min(seconds, century) * float64(time.Second))
	switch {
	case d < time.Second:
		return fmt.Sprintf("%.2fs", seconds)
	case d < time.Minute:
		return fmt.Sprintf("%.1fs", seconds)
	case d < time.Hour:
		return units.FormatDuration(d.Round(time.Second))
	case d < 48*time.Hour:
		return units.FormatDuration(d.Round(time.Minute))
	}
	return units.FormatDuration(d.Round(time.Hour))
}

func localTime(t time.Time) string { return t.Local().Format(time.DateTime) }

// drawBar draws value as a share of most, in eighths of a column, padded to width.
func drawBar(value, most int64, width int) string {
	eighths := 0
	if value > 0 && most > 0 {
		eighths = max(1, int(float64(min(value, most))/float64(most)*float64(8*width)))
	}
	drawn := strings.Repeat("█", eighths/8)
	if rest := eighths % 8; rest > 0 {
		drawn += string([]rune("▏▎▍▌▋▊▉")[rest-1])
	}
	return fmt.Sprintf("%-*s", width, drawn)
}

// sentence ends a text from the cluster with exactly one full stop.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	return strings.TrimSuffix(text, ".") + "."
}

// isStdout reports whether a FILE argument means standard output. Replacing the
// file behind /dev/stdout would lose what the shell had put there.
func (a *app) isStdout(path string) bool {
	stdout, ok := a.stdout.w.(*os.File)
	if path == "-" || !ok {
		return path == "-"
	}
	named, err := os.Stat(path)
	if err != nil || path == os.DevNull {
		return false
	}
	ours, err := stdout.Stat()
	return err == nil && os.SameFile(named, ours)
}

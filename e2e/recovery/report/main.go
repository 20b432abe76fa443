package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/d3store/d3store/e2e/recovery/internal/suite"
)

func main() {
	names := flag.Bool("names", false, "list the experiments")
	list := flag.Bool("list", false, "list the cases of the experiments given as arguments")
	results := flag.String("results", "docs/benchmarks/results.json", "the results; the plots go beside them")
	page := flag.String("page", "docs/benchmarks.md", "the page to fill in between its markers; made if missing")
	flag.Parse()
	var err error
	switch {
	case *names:
		printNames()
	case *list:
		err = printCases(flag.Args())
	default:
		err = publish(*results, *page)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func printNames() {
	const line = "  %-15s %s\n"
	fmt.Printf(line, "quick", "The three main codes")
	fmt.Printf(line, "targets", "What the headline figures rest on")
	fmt.Printf(line, "all", "The targets, then the rest")
	for _, experiment := range suite.Experiments() {
		fmt.Printf(line, experiment.Name, experiment.Title)
	}
}

func printCases(names []string) error {
	cases, err := suite.Select(names)
	for _, group := range suite.ByCluster(cases) {
		for _, c := range group {
			fmt.Println(c)
		}
	}
	return err
}

func publish(resultsPath, pagePath string) error {
	results, err := suite.Load(resultsPath)
	if err != nil {
		return err
	}
	text, err := os.ReadFile(pagePath)
	page := string(text)
	if errors.Is(err, fs.ErrNotExist) {
		page = blankPage()
	} else if err != nil {
		return err
	}
	if page, err = fill(page, "machine", "Measured on "+results.Machine+".\n"); err != nil {
		return err
	}
	for _, experiment := range suite.Experiments() {
		section, err := render(results, experiment, filepath.Dir(resultsPath), filepath.Dir(pagePath))
		if err == nil {
			page, err = fill(page, experiment.Name, section)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", experiment.Name, err)
		}
	}
	fmt.Println("The tables and plots are in", pagePath)
	return os.WriteFile(pagePath, []byte(page), 0o600) //nolint:gosec // The user names the page.
}

// render draws an experiment's plot, and returns its part of the page.
func render(results *suite.Results, experiment suite.Experiment, plotDir, pageDir string) (string, error) {
	var measured []suite.Row
	for _, row := range experiment.Rows {
		if _, ok := results.Spread(row.Case, experiment.Columns[0]); ok {
			measured = append(measured, row)
		}
	}
	// One case, which another experiment shares, compares nothing.
	if experiment.Rows = measured; len(measured) < 2 {
		return "Not measured.\n", nil
	}
	path := filepath.Join(plotDir, experiment.Name+".png")
	link, err := filepath.Rel(pageDir, path)
	if err != nil {
		return "", err
	}
	section := fmt.Sprintf("![%s](%s)\n\n%s", experiment.Title, filepath.ToSlash(link), table(results, experiment))
	return section, drawBars(results, experiment, path)
}

func markers(name string) (begin, end string) {
	return "<!-- begin " + name + " -->\n", "<!-- end " + name + " -->\n"
}

func fill(page, name, section string) (string, error) {
	begin, end := markers(name)
	before, rest, begins := strings.Cut(page, begin)
	_, after, ends := strings.Cut(rest, end)
	if !begins || !ends {
		return "", fmt.Errorf("the page needs the lines %q and %q", begin, end)
	}
	return before + begin + "\n" + section + "\n" + end + after, nil
}

func blankPage() string {
	var page strings.Builder
	section := func(heading, name string) {
		begin, end := markers(name)
		fmt.Fprintf(&page, "%s\n\n%s%s\n", heading, begin, end)
	}
	section("# Results", "machine")
	for _, experiment := range suite.Experiments() {
		section("## "+experiment.Title, experiment.Name)
	}
	return page.String()
}

package main

import (
	"flag"
	"fmt"
	"os"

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

package main

import (
	"context"
	"errors"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"

	"github.com/d3store/d3store/internal/compat/promise"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: gonames LIST")
	}
	packages, err := load()
	if err != nil {
		return err
	}
	var lines []string
	for _, pkg := range packages {
		lines = append(lines, describe(pkg)...)
	}
	unrecorded, err := promise.Check(args[0], lines)
	for _, line := range unrecorded {
		fmt.Println("not recorded yet:", line)
	}
	return err
}

// load reads the public packages as the compiler presents them to an importer.
func load() ([]*types.Package, error) {
	list := exec.CommandContext(context.Background(), "go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./api/...", "./pkg/...")
	list.Stderr = os.Stderr
	listing, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	var packages []*types.Package
	for line := range strings.Lines(string(listing)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path+"/", "/internal/") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(file) }
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
		if err != nil {
			return nil, err
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

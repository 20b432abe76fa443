package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"time"

	"github.com/d3store/d3store/internal/app/cli"
)

func main() {
	url := flag.String("endpoint", "", "the `URL` to measure, such as http://127.0.0.1:7500")
	length := flag.Duration("time", 10*time.Second, "how long each load runs")
	only := flag.String("only", "", "run only the groups of loads whose name matches: 64MiB, 1MiB, 4KiB, lone, list")
	authority := flag.String("ca", "", "a PEM `FILE` with the certificate to trust")
	flag.Parse()
	os.Exit(cli.Report(os.Stderr, "s3load", run(cli.SignalContext(), *url, *authority, *only, *length)))
}

func run(ctx context.Context, url, authority, only string, length time.Duration) error {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	e, err := newEndpoint(url, authority)
	if err != nil {
		return err
	}
	report := func(r result) { _ = json.NewEncoder(os.Stdout).Encode(r) } // Nobody is listening.
	for _, g := range groups {
		if !pattern.MatchString(g.name) {
			continue
		}
		b := &bucket{endpoint: e, name: fmt.Sprintf("s3load-%d", time.Now().UnixNano())}
		if err := b.create(ctx); err != nil {
			return err
		}
		if err := errors.Join(g.run(ctx, b, length, report), b.destroy(context.WithoutCancel(ctx))); err != nil {
			return fmt.Errorf("%s: %w", g.name, err)
		}
	}
	return nil
}

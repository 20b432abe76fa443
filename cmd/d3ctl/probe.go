package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
)

const probeTimeout = 5 * time.Second

// probeCommand is the health check of an image that has no shell and no curl.
func probeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:    "probe URL",
		Short:  "Succeed if a URL answers 200",
		Hidden: true,
		Args:   takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := probe(cmd.Context(), strings.TrimSpace(args[0])); err != nil {
				return err
			}
			return a.emit(map[string]int{"status": http.StatusOK})
		},
	}
}

func probe(ctx context.Context, url string) error {
	if !strings.Contains(url, "://") {
		url = "http://" + url
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	// The answer must come from that server, not from a proxy or a redirect.
	direct := http.Client{
		Timeout:       probeTimeout,
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := direct.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(response.Body, 200)) // The status is the news.
		return fmt.Errorf("%s answered %s: %s", url, response.Status, body)
	}
	return nil
}

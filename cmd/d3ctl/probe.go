package main

import (
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/admin"
)

// probeCommand is the health check of an image that has no shell and no curl.
func probeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:    "probe URL",
		Short:  "Succeed if a URL answers 200",
		Hidden: true,
		Args:   argCount(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := admin.Probe(cmd.Context(), strings.TrimSpace(args[0])); err != nil {
				return err
			}
			return a.printJSON(map[string]int{"status": http.StatusOK})
		},
	}
}

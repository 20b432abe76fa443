package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/client"
)

// shownStripes keeps a large object's description on one screen.
const shownStripes = 12

func statCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "stat BUCKET/KEY",
		Short:             "Show an object's size, and the node of each of its blocks",
		Args:              argCount(1, 1),
		ValidArgsFunction: byPosition(a.completeKeys),
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runStat(ctx, args[0])
		}),
	}
}

type statJSON struct {
	Bucket   string            `json:"bucket"`
	Key      string            `json:"key"`
	Size     int64             `json:"size"`
	Modified time.Time         `json:"modified"`
	CRC32C   string            `json:"crc32c"`
	Metadata map[string]string `json:"metadata"`
	Stripes  []stripeJSON      `json:"stripes"`
}

type stripeJSON struct {
	ID     string      `json:"id"`
	Code   string      `json:"code"`
	Blocks []blockJSON `json:"blocks"`
}

type blockJSON struct {
	Index int    `json:"index"`
	Node  string `json:"node"`
	Rack  string `json:"rack"`
	Size  int64  `json:"size"`
}

func (a *app) runStat(ctx context.Context, name string) error {
	at, err := parseObject(name)
	if err != nil {
		return err
	}
	handle, err := a.Client.Open(ctx, at.Bucket, at.Key)
	if err != nil {
		return err
	}
	stripes, err := handle.Stripes(ctx)
	if err != nil {
		return err
	}
	object := handle.Object()
	stat := statJSON{
		Bucket:   at.Bucket,
		Key:      at.Key,
		Size:     object.Size,
		Modified: object.Modified.UTC(),
		CRC32C:   fmt.Sprintf("%08x", object.CRC32C),
		Metadata: map[string]string{},
		Stripes:  []stripeJSON{},
	}
	maps.Copy(stat.Metadata, object.Metadata)
	for _, stripe := range stripes {
		entry := stripeJSON{ID: stripeinfo.FormatID(stripe.ID), Code: stripe.Code, Blocks: []blockJSON{}}
		for _, block := range stripe.Blocks {
			entry.Blocks = append(entry.Blocks, blockJSON{
				Index: block.Index,
				Node:  block.Node,
				Rack:  block.Rack,
				Size:  block.Size,
			})
		}
		stat.Stripes = append(stat.Stripes, entry)
	}
	a.printStat(stat, stripes)
	return a.printJSON(stat)
}

func (a *app) printStat(stat statJSON, stripes []client.Stripe) {
	rows := []string{
		row("Object", a.displayName(transfer.Location{Bucket: stat.Bucket, Key: stat.Key}.String())),
		row("Size", fmt.Sprintf("%s (%s)", units.FormatSize(stat.Size), units.FormatCount(stat.Size, "byte"))),
		row("Modified", localTime(stat.Modified)),
		row("CRC32C", stat.CRC32C),
	}
	for _, name := range slices.Sorted(maps.Keys(stat.Metadata)) {
		rows = append(rows, row("Metadata", a.displayName(name+": "+stat.Metadata[name])))
	}
	rows = append(rows, row("Stripes", units.FormatNumber(len(stripes))))
	a.table(rows...)
	if len(stripes) == 0 {
		return
	}
	a.say("")
	rows = []string{row("STRIPE", "CODE", "BLOCK", "NODES, IN BLOCK ORDER")}
	for _, stripe := range stripes[:min(len(stripes), shownStripes)] {
		var nodes []string
		for _, block := range stripe.Blocks {
			nodes = append(nodes, orDash(block.Node))
		}
		rows = append(rows, row(stripeinfo.FormatID(stripe.ID), stripe.Code, units.FormatSize(stripe.Blocks[0].Size), strings.Join(nodes, " ")))
	}
	a.table(rows...)
	if more := len(stripes) - shownStripes; more > 0 {
		a.say("… and %s more; --json lists them all.", units.FormatNumber(more))
	}
}

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}

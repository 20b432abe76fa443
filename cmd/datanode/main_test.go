package main

import (
	"context"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/testcluster"
)

func TestRunsFromTheEnvironmentAlone(t *testing.T) {
	cluster := testcluster.Start(t, testcluster.Options{})
	disks := []string{t.TempDir(), t.TempDir()}
	for name, value := range map[string]string{
		"D3_ID": "n1", "D3_RACK": "east", "D3_DIR": strings.Join(disks, ","), "D3_LISTEN": "127.0.0.1:0",
		"D3_META": cluster.Meta()[0], "D3_CAPACITY": "1GiB", "D3_SECRET": "",
	} {
		t.Setenv(name, value)
	}
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	defer stop()
	cmd := newCommand()
	cmd.SetErr(io.Discard)
	ended := make(chan error, 1)
	go func() { ended <- cli.Execute(ctx, cmd, nil) }()

	var status *api.StatusResponse
	await.True(t, "the node to register", func() bool {
		select {
		case err := <-ended:
			t.Fatalf("it ended without registering: %v", err)
		default:
		}
		status, _ = cluster.Admin.Status(ctx, &api.StatusRequest{})
		return len(status.GetNodes()) > 0
	})
	if node := status.Nodes[0]; node.Id != "n1" || node.Rack != "east" || node.CapacityBytes != 1<<30 {
		t.Errorf("it registered as %v", node)
	}
	stop()
	if err := <-ended; err != nil {
		t.Errorf("stopping gave %v", err)
	}
	for _, disk := range disks {
		if entries, _ := os.ReadDir(disk); len(entries) == 0 {
			t.Errorf("%s was not used", disk)
		}
	}
}

func TestNamesTheMissingFlag(t *testing.T) {
	t.Setenv("D3_RACK", "")
	var stderr strings.Builder
	status := cli.Report(&stderr, "datanode", cli.Execute(t.Context(), newCommand(), []string{"--id", "n1", "--dir", t.TempDir()}))
	if status != 2 || !strings.Contains(stderr.String(), "--rack or D3_RACK") {
		t.Errorf("got %d %q", status, &stderr)
	}
}

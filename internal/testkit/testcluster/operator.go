package testcluster

import (
	"os"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

// Status returns the cluster's status as it is now.
func (c *Cluster) Status() *api.StatusResponse {
	c.t.Helper()
	status, err := c.Admin.Status(c.t.Context(), &api.StatusRequest{})
	c.must(err)
	return status
}

// ApplyLayout makes a code the current one. A blockBytes of 0 means the default.
func (c *Cluster) ApplyLayout(code string, blockBytes int64) {
	c.t.Helper()
	_, err := c.Admin.ApplyLayout(c.t.Context(), &api.ApplyLayoutRequest{Code: code, BlockBytes: blockBytes})
	c.must(err)
}

// PauseRepair pauses or resumes repair.
func (c *Cluster) PauseRepair(paused bool) {
	c.t.Helper()
	_, err := c.Admin.PauseRepair(c.t.Context(), &api.PauseRepairRequest{Paused: paused})
	c.must(err)
}

// FailNode marks a node as failed, so that its blocks are rebuilt. It does not stop the node.
func (c *Cluster) FailNode(id string) {
	c.t.Helper()
	_, err := c.Admin.FailNodes(c.t.Context(), &api.FailNodesRequest{Ids: []string{id}})
	c.must(err)
}

// RestoreNode puts a failed node back in service.
func (c *Cluster) RestoreNode(id string) {
	c.t.Helper()
	_, err := c.Admin.RestoreNode(c.t.Context(), &api.RestoreNodeRequest{Id: id})
	c.must(err)
}

// RestoreOnlyMeta stops the metaserver of a cluster that has one, removes its directory,
// and starts it from a backup.
func (c *Cluster) RestoreOnlyMeta(backup string) {
	c.t.Helper()
	c.must(c.StopMeta(0))
	c.must(os.RemoveAll(c.MetaDir(0)))
	c.must(c.StartMeta(c.t.Context(), 0, backup))
}

// ReplaceClient closes Client and makes a new one, which remembers no node's address or
// failures.
func (c *Cluster) ReplaceClient() {
	c.t.Helper()
	c.must(c.Client.Close())
	replacement, err := client.New(client.Config{Meta: c.Meta(), Secret: c.secret})
	c.must(err)
	c.Client = replacement
}

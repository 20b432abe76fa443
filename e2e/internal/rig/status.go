package rig

import "github.com/d3store/d3store/api"

// NodeStatus returns what a status says of a datanode, or nil.
func NodeStatus(status *api.StatusResponse, id string) *api.NodeStatus {
	for _, node := range status.Nodes {
		if node.Id == id {
			return node
		}
	}
	return nil
}

// DiskStatus returns what a status says of one directory of a datanode, or nil.
func DiskStatus(status *api.StatusResponse, id, dir string) *api.DiskStatus {
	for _, disk := range NodeStatus(status, id).GetDisks() {
		if disk.Path == dir {
			return disk
		}
	}
	return nil
}

package main

import (
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskstate"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

type statusJSON struct {
	Health  string     `json:"health"`
	Leader  string     `json:"leader"`
	Nodes   []nodeJSON `json:"nodes"`
	Stripes struct {
		Total      int64 `json:"total"`
		Degraded   int64 `json:"degraded"`
		Misplaced  int64 `json:"misplaced"`
		Unreadable int64 `json:"unreadable"`
	} `json:"stripes"`
	Summary           string      `json:"summary"`
	Warnings          []string    `json:"warnings"`
	Cluster           string      `json:"cluster"`
	Objects           int64       `json:"objects"`
	ObjectBytes       int64       `json:"object_bytes"`
	DeadBytes         int64       `json:"dead_bytes"`
	SmallStripes      int64       `json:"small_stripes"`
	Layout            *layoutJSON `json:"layout,omitempty"`
	Repair            repairJSON  `json:"repair"`
	UnreadableStripes []string    `json:"unreadable_stripes"`
	Surveying         bool        `json:"surveying"`
	Frozen            bool        `json:"frozen"`
	Level             uint32      `json:"level"`
	// Writable is left out under a leader of the first release, which does not say.
	Writable    *bool            `json:"writable,omitempty"`
	Survives    string           `json:"survives"`
	Metaservers []metaserverJSON `json:"metaservers"`
}

type metaserverJSON struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	State   string `json:"state"`
}

type nodeJSON struct {
	ID                 string     `json:"id"`
	Rack               string     `json:"rack"`
	State              string     `json:"state"`
	Blocks             int64      `json:"blocks"`
	Bytes              int64      `json:"bytes"`
	Address            string     `json:"address"`
	CapacityBytes      int64      `json:"capacity_bytes"`
	FreeBytes          int64      `json:"free_bytes"`
	Alive              bool       `json:"alive"`
	Full               bool       `json:"full"`
	InLayout           bool       `json:"in_layout"`
	Auditing           bool       `json:"auditing"`
	Drained            bool       `json:"drained"`
	FailedDirs         []string   `json:"failed_dirs"`
	TrashBytes         int64      `json:"trash_bytes"`
	Disks              []diskJSON `json:"disks"`
	MaintenanceSeconds float64    `json:"maintenance_seconds"`
}

type diskJSON struct {
	Path          string  `json:"path"`
	State         string  `json:"state"`
	Seconds       float64 `json:"seconds"`
	Problem       string  `json:"problem"`
	CapacityBytes int64   `json:"capacity_bytes"`
	FreeBytes     int64   `json:"free_bytes"`
	MountPoint    string  `json:"mount_point"`
}

func statusToJSON(s *api.StatusResponse) statusJSON {
	out := statusJSON{
		Health:            s.Health,
		Leader:            s.Leader,
		Nodes:             []nodeJSON{},
		Summary:           s.Summary,
		Warnings:          nonNil(s.Warnings),
		Cluster:           s.Cluster,
		Objects:           s.Objects,
		ObjectBytes:       s.ObjectBytes,
		DeadBytes:         s.DeadBytes,
		SmallStripes:      s.SmallStripes,
		Repair:            repairToJSON(s.Repair),
		UnreadableStripes: []string{},
		Surveying:         s.Surveying,
		Frozen:            s.Frozen,
		Level:             level.Stated(s.Level),
		Survives:          survivesOf(s),
		Metaservers:       []metaserverJSON{},
	}
	if !isFromOldLeader(s) {
		out.Writable = new(s.Writable)
	}
	for _, m := range s.Metaservers {
		out.Metaservers = append(out.Metaservers, metaserverJSON{ID: m.Id, Address: m.Address, State: m.State})
	}
	out.Stripes.Total = s.Stripes.GetTotal()
	out.Stripes.Degraded = s.Stripes.GetDegraded()
	out.Stripes.Misplaced = s.Stripes.GetMisplaced()
	out.Stripes.Unreadable = s.Stripes.GetUnreadable()
	for _, n := range s.Nodes {
		out.Nodes = append(out.Nodes, nodeJSON{
			ID:                 n.Id,
			Rack:               n.Rack,
			State:              n.State,
			Blocks:             n.Blocks,
			Bytes:              n.Bytes,
			Address:            n.Address,
			CapacityBytes:      n.CapacityBytes,
			FreeBytes:          n.FreeBytes,
			Alive:              n.Alive,
			Full:               n.Full,
			InLayout:           n.InLayout,
			Auditing:           n.Auditing,
			Drained:            n.Drained,
			FailedDirs:         nonNil(n.FailedDirs),
			TrashBytes:         n.TrashBytes,
			Disks:              disksToJSON(n.Disks),
			MaintenanceSeconds: time.Duration(n.MaintenanceNanos).Seconds(),
		})
	}
	for _, id := range s.UnreadableStripes {
		out.UnreadableStripes = append(out.UnreadableStripes, stripeinfo.FormatID(id))
	}
	if s.Layout != nil {
		out.Layout = new(layoutToJSON(s.Layout))
	}
	return out
}

func disksToJSON(disks []*api.DiskStatus) []diskJSON {
	out := []diskJSON{}
	for _, disk := range disks {
		out = append(out, diskToJSON(disk))
	}
	return out
}

func diskToJSON(d *api.DiskStatus) diskJSON {
	return diskJSON{
		Path:          d.Path,
		State:         diskstate.Name(d.State),
		Seconds:       time.Duration(d.StateNanos).Seconds(),
		Problem:       d.Problem,
		CapacityBytes: d.CapacityBytes,
		FreeBytes:     d.FreeBytes,
		MountPoint:    d.MountPoint,
	}
}

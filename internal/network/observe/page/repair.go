package page

import "github.com/d3store/d3store/api"

// repair is the running burst of repair and migration, or the one that ended last.
type repair struct {
	*api.RepairStatus
	Title  string
	Active bool
	// Mean is the mean load of the links that count toward λ, on the bars' scale.
	Mean           float64
	CrossRackBytes int64

	links     map[string]*api.Link
	peakBytes int64
}

// link is one rack's pair of bars. All racks share a scale, so that an even
// load is a level row.
type link struct {
	*api.Link
	Up, Down float64
}

// newRepair returns the view of a repair, or nil if there is none to show.
func newRepair(status *api.RepairStatus) *repair {
	r := &repair{RepairStatus: status, links: map[string]*api.Link{}}
	var countedBytes, counted int64
	for _, l := range status.GetLinks() {
		r.links[l.GetRack()] = l
		r.peakBytes = max(r.peakBytes, l.GetUpBytes(), l.GetDownBytes())
		r.CrossRackBytes += l.GetUpBytes()
		if l.GetSurviving() {
			countedBytes += l.GetUpBytes() + l.GetDownBytes()
			counted += 2
		}
	}
	r.Mean = share(countedBytes, counted*r.peakBytes)

	switch {
	case status.GetPaused():
		r.Title = "Repair is paused"
	case status.GetRunning()+status.GetQueued() > 0:
		r.Title = "Repairing"
		r.Active = true
	case status.GetStuck() > 0:
		r.Title = "Repair is stuck"
	case status.GetWaiting() > 0:
		r.Title = "Repair is waiting"
	case status.GetDoneBytes() > 0:
		r.Title = "Last repair"
	default:
		return nil
	}
	return r
}

// HasTraffic reports whether there are bars to draw.
func (r *repair) HasTraffic() bool { return r != nil && (r.Active || r.peakBytes > 0) }

// TotalBytes is the work done and still to do.
func (r *repair) TotalBytes() int64 { return r.GetDoneBytes() + r.GetLeftBytes() }

// Progress runs from 0 to 1.
func (r *repair) Progress() float64 { return share(r.GetDoneBytes(), r.TotalBytes()) }

// TimeLeft is the leader's estimate, in words.
func (r *repair) TimeLeft() string { return formatEstimate(r.GetSecondsLeft()) }

// link returns a rack's bars, or nil if no rack has had traffic.
func (r *repair) link(rack string) *link {
	if !r.HasTraffic() {
		return nil
	}
	l := r.links[rack]
	return &link{Link: l, Up: share(l.GetUpBytes(), r.peakBytes), Down: share(l.GetDownBytes(), r.peakBytes)}
}

package observe

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskstate"
)

// clusterCollector exports the cluster's status. Only the leader does, so that
// a sum over all metaservers counts everything once.
type clusterCollector struct {
	status  func() (*api.StatusResponse, error)
	leading func() bool
}

// Describe sends nothing, which lets the set of series vary between scrapes.
func (*clusterCollector) Describe(chan<- *prometheus.Desc) {}

func (c *clusterCollector) Collect(out chan<- prometheus.Metric) {
	if !c.leading() {
		return
	}
	status, err := c.status()
	e := emitter(out)
	e.gauge("cluster_status_ok", "1 if the leader could work out the cluster's status.", oneIf(err == nil))
	if err != nil {
		return
	}
	e.gauge("cluster_warnings", "Things that need the operator; `d3ctl status` lists them.", float64(len(status.GetWarnings())))
	e.gauge("cluster_writable", "1 if a put would be accepted now.", oneIf(status.GetWritable()))
	e.gauge("cluster_frozen", "1 while deletion is frozen after a restore.", oneIf(status.GetFrozen()))
	e.gauge("cluster_surveying", "1 while a new leader is counting, so that stripe and repair figures are lower bounds.", oneIf(status.GetSurveying()))
	e.gauge("cluster_objects", "Objects stored.", float64(status.GetObjects()))
	e.gauge("cluster_object_bytes", "Size of all objects, before coding.", float64(status.GetObjectBytes()))
	e.gauge("cluster_dead_bytes", "Bytes of live stripes that no object uses, before coding.", float64(status.GetDeadBytes()))
	e.gauge("cluster_small_stripes", "Stripes that compaction will merge.", float64(status.GetSmallStripes()))
	e.nodes(status.GetNodes())
	e.disks(status.GetNodes())
	e.metaservers(status.GetMetaservers())
	e.stripes(status.GetStripes())
	e.repair(status)
}

// emitter sends metrics to a scrape.
type emitter chan<- prometheus.Metric

func (e emitter) nodes(nodes []*api.NodeStatus) {
	// Every state is present from the start, so that alerts compare with 0.
	states := map[string]int{"up": 0, "down": 0, "failed": 0, "draining": 0}
	inMaintenance := map[string]int{}
	var capacity, free, stored int64
	for _, node := range nodes {
		states[node.GetState()]++
		if node.GetMaintenanceNanos() > 0 {
			inMaintenance[node.GetState()]++
		}
		stored += node.GetBytes()
		if node.GetState() == "up" {
			capacity += node.GetCapacityBytes()
			free += node.GetFreeBytes()
		}
	}
	for state, count := range states {
		e.gauge("cluster_nodes", "Datanodes, by state.", float64(count), "state", state)
		e.gauge("cluster_maintenance_nodes", "Datanodes in maintenance, by state.", float64(inMaintenance[state]), "state", state)
	}
	e.gauge("cluster_capacity_bytes", "Capacity of the datanodes that are up.", float64(capacity))
	e.gauge("cluster_free_bytes", "Free space on the datanodes that are up.", float64(free))
	e.gauge("cluster_stored_bytes", "Size of the blocks of live stripes, parity included.", float64(stored))
}

// disks counts those of the nodes that answer. What a silent node last said may be long out of date.
func (e emitter) disks(nodes []*api.NodeStatus) {
	states := map[string]int{}
	for _, state := range diskstate.All() {
		states[diskstate.Name(state)] = 0
	}
	for _, node := range nodes {
		if !node.GetAlive() {
			continue
		}
		for _, disk := range node.GetDisks() {
			states[diskstate.Name(disk.GetState())]++
		}
	}
	for state, count := range states {
		e.gauge("cluster_disks", "Disks of the datanodes that answer, by state.", float64(count), "state", state)
	}
}

func (e emitter) metaservers(metaservers []*api.MetaserverStatus) {
	states := map[string]int{"leader": 0, "follower": 0, "down": 0, "mending": 0, "hung": 0}
	for _, metaserver := range metaservers {
		states[metaserver.GetState()]++
	}
	for state, count := range states {
		e.gauge("cluster_metaservers", "Metaservers, by state.", float64(count), "state", state)
	}
}

func (e emitter) stripes(counts *api.StripeCounts) {
	// The API counts an unreadable stripe as degraded too; labels must add up.
	for health, count := range map[string]int64{
		"ok":         counts.GetTotal() - counts.GetDegraded(),
		"degraded":   counts.GetDegraded() - counts.GetUnreadable(),
		"unreadable": counts.GetUnreadable(),
	} {
		e.gauge("cluster_stripes", "Live stripes, by health.", float64(max(count, 0)), "health", health)
	}
	e.gauge("cluster_misplaced_stripes", "Stripes that are whole but off their slot.", float64(counts.GetMisplaced()))
}

func (e emitter) repair(status *api.StatusResponse) {
	repair := status.GetRepair()
	for state, count := range map[string]int64{
		"running": repair.GetRunning(),
		"queued":  repair.GetQueued(),
		"waiting": repair.GetWaiting(),
		"stuck":   repair.GetStuck(),
	} {
		e.gauge("repair_stripes", "Stripes that need repair or migration, by state.", float64(count), "state", state)
	}
	e.gauge("repair_paused", "1 while repair and migration are paused.", oneIf(repair.GetPaused()))
	e.gauge("repair_left_bytes", "Bytes still to rebuild or move.", float64(repair.GetLeftBytes()))
	e.gauge("repair_imbalance", "How far the busiest rack link is above the mean, in the latest burst of work.", repair.GetImbalance())

	for kind, work := range map[string]*api.Work{"rebuild": repair.GetRebuilt(), "move": repair.GetMoved()} {
		e.counter("repair_blocks_total", "Blocks rebuilt or moved.", work.GetBlocks(), "kind", kind)
		e.counter("repair_bytes_total", "Size of the blocks rebuilt or moved.", work.GetBytes(), "kind", kind)
		for direction, bytes := range map[string]map[string]int64{"up": work.GetUpBytes(), "down": work.GetDownBytes()} {
			for rack := range racks(status.GetNodes(), bytes) {
				e.counter("repair_link_bytes_total", "Bytes that repair and migration sent up from a rack or down into it.",
					bytes[rack], "kind", kind, "rack", rack, "direction", direction)
			}
		}
	}
}

// racks returns the racks that have a node or a count of bytes. Those with no traffic
// yet are included, because rate() misses the first rise of a series that does not start
// at 0.
func racks(nodes []*api.NodeStatus, bytes map[string]int64) map[string]bool {
	all := map[string]bool{}
	for _, node := range nodes {
		all[node.GetRack()] = true
	}
	for rack := range bytes {
		all[rack] = true
	}
	return all
}

func (e emitter) gauge(name, help string, value float64, labels ...string) {
	e.emit(prometheus.GaugeValue, name, help, value, labels)
}

func (e emitter) counter(name, help string, value int64, labels ...string) {
	e.emit(prometheus.CounterValue, name, help, float64(value), labels)
}

// emit sends one sample. Its labels are given as name, value, name, value.
func (e emitter) emit(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		names = append(names, labels[i])
		values = append(values, labels[i+1])
	}
	desc := prometheus.NewDesc(prefix+name, help, names, nil)
	metric, err := prometheus.NewConstMetric(desc, kind, value, values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	e <- metric
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

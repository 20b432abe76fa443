package repair

import "slices"

const (
	// A link needs several streams to stay full while some of them start, end or
	// wait for a sibling on another link. Larger racks have faster links. Many more
	// streams would overflow the link's queue, and wait for TCP to send again.
	minRackStreams     = 10
	rackStreamsPerNode = 2
	// nodeStreams bounds a datanode's memory and the seeking of its disks.
	nodeStreams = 20
	// A node with several disks shares its streams out among them, but gives each at least
	// minDiskStreams, which keep it busy while some of them wait for other disks.
	minDiskStreams = 4
)

// Job is a plan that waits for its links.
type Job struct {
	ID uint64
	// Margin is how many more blocks the stripe could lose. Lower goes first.
	Margin     int
	BlockBytes int64
	Plan       Plan
	// Disks has the id of the disk of each block of the stripe. It may be nil.
	Disks []uint64
}

// Link is one direction of a rack's connection to the others.
type Link struct {
	Rack string
	Up   bool
}

// port is a rack's link, one direction of a node's, or a disk.
type port struct {
	link           Link // zero unless it is a rack's
	disk           bool
	maxStreams     int
	streams        int
	backlogBytes   int64 // bytes of waiting and running jobs
	backlogStreams int   // the streams of those jobs
	usable         int   // during one Start: the part of maxStreams to fill
	reserved       bool  // during one Start: a more endangered stripe waits for it
}

type portKey struct {
	name     string
	rack, up bool
	disk     uint64
}

// demand is how many streams a job needs on one port.
type demand struct {
	*port
	count int
}

type job struct {
	Job
	demands []demand
}

// Scheduler decides which plans run now. It starts a job whenever all its links
// have room, so there is no barrier between batches. It is not safe for
// concurrent use.
type Scheduler struct {
	ports   map[portKey]*port
	waiting []*job // by margin, then by arrival
	running map[uint64]*job
}

// NewScheduler returns a scheduler with no jobs.
func NewScheduler() *Scheduler {
	return &Scheduler{ports: map[portKey]*port{}, running: map[uint64]*job{}}
}

// Add queues a job that was planned on c. Its id must not be waiting or running.
func (s *Scheduler) Add(c *Cluster, j Job) {
	added := &job{Job: j}
	for _, hop := range j.Plan.Hops() {
		added.demand(s.nodePort(c, hop.From, true))
		added.demand(s.nodePort(c, hop.To, false))
		from, fromNodes := c.rackAndSize(hop.From)
		to, toNodes := c.rackAndSize(hop.To)
		if from != to {
			added.demand(s.rackPort(Link{from, true}, fromNodes))
			added.demand(s.rackPort(Link{to, false}, toNodes))
		}
	}
	for _, step := range j.Plan.Steps {
		if len(step.Root.Children) == 0 {
			added.demand(s.nodePort(c, step.Root.Node, false))
		}
		s.demandDisks(c, added, step.Root)
	}
	added.addBacklog(1)
	at := len(s.waiting)
	for at > 0 && s.waiting[at-1].Margin > j.Margin {
		at--
	}
	s.waiting = slices.Insert(s.waiting, at, added)
}

// demandDisks adds a stream for each block that a tree reads. A node's only disk needs no port,
// since the node's own stands for it.
func (s *Scheduler) demandDisks(c *Cluster, j *job, v Vertex) {
	if disks := c.diskCount(v.Node); disks > 1 && j.Disks != nil {
		for _, index := range v.Blocks {
			p := s.port(portKey{name: v.Node, disk: j.Disks[index]}, Link{}, max(minDiskStreams, nodeStreams/disks))
			p.disk = true
			j.demand(p)
		}
	}
	for _, child := range v.Children {
		s.demandDisks(c, j, child)
	}
}

func (s *Scheduler) nodePort(c *Cluster, node string, up bool) *port {
	return s.port(portKey{name: node, up: up}, Link{}, max(nodeStreams, minDiskStreams*c.diskCount(node)))
}

func (s *Scheduler) rackPort(link Link, nodes int) *port {
	return s.port(portKey{name: link.Rack, rack: true, up: link.Up}, link, max(minRackStreams, rackStreamsPerNode*nodes))
}

func (s *Scheduler) port(key portKey, link Link, maxStreams int) *port {
	if s.ports[key] == nil {
		s.ports[key] = &port{link: link}
	}
	s.ports[key].maxStreams = maxStreams
	return s.ports[key]
}

// demand adds one stream on a port to what the job needs.
func (j *job) demand(p *port) {
	for i := range j.demands {
		if j.demands[i].port == p {
			j.demands[i].count++
			return
		}
	}
	j.demands = append(j.demands, demand{p, 1})
}

// addBacklog adds the job to the backlog of its ports, or with a sign of -1 takes it out.
func (j *job) addBacklog(sign int64) {
	for _, d := range j.demands {
		d.backlogBytes += sign * int64(d.count) * j.BlockBytes
		d.backlogStreams += int(sign) * d.count
	}
}

// addStreams counts the job's streams as running on its ports, or with a sign of -1 as ended.
func (j *job) addStreams(sign int) {
	for _, d := range j.demands {
		d.streams += sign * d.count
	}
}

// Waiting returns the number of jobs that have not started.
func (s *Scheduler) Waiting() int { return len(s.waiting) }

// Start returns the jobs to run now, and counts them as running. It fills the
// links to a share of their room, which is at most 1.
func (s *Scheduler) Start(share float64) []Job {
	s.setUsableStreams(share)
	var started []Job
	for first := 0; first < len(s.waiting); {
		end := first
		for end < len(s.waiting) && s.waiting[end].Margin == s.waiting[first].Margin {
			end++
		}
		for best := bestJob(s.waiting[first:end]); best >= 0; best = bestJob(s.waiting[first:end]) {
			j := s.waiting[first+best]
			s.waiting = slices.Delete(s.waiting, first+best, first+best+1)
			end--
			j.addStreams(1)
			s.running[j.ID] = j
			started = append(started, j.Job)
		}
		// Safer stripes must not take the room that these are waiting for.
		for _, j := range s.waiting[first:end] {
			for _, d := range j.demands {
				d.reserved = true
			}
		}
		first = end
	}
	return started
}

// setUsableStreams gives a link one more stream for each block that it is behind the
// others, and one fewer for each that it is ahead. TCP shares a link by streams,
// so the links that will finish last get the most of the links that they pair with.
func (s *Scheduler) setUsableStreams(share float64) {
	var blocks, links float64
	for _, p := range s.ports {
		if p.link != (Link{}) && p.backlogStreams > 0 {
			blocks += float64(p.backlogStreams)
			links++
		}
	}
	for _, p := range s.ports {
		maxStreams := float64(p.maxStreams)
		if p.link != (Link{}) && p.backlogStreams > 0 {
			maxStreams += min(max(float64(p.backlogStreams)-blocks/links, -maxStreams/4), maxStreams/2)
		}
		p.reserved = false
		p.usable = max(int(share*maxStreams+0.5), 1)
	}
}

// bestJob returns the index of the best job that has room, or -1.
func bestJob(jobs []*job) int {
	best, bestScore := -1, -1.0
	for i, j := range jobs {
		if score := j.score(); score > bestScore {
			best, bestScore = i, score
		}
	}
	return best
}

// score ranks a waiting job. It favours links and disks that are idle and have much left to carry, since
// the repair ends when the last of them does. It is -1 if a port has no room.
func (j *job) score() float64 {
	sum := 0.0
	links := 0
	diskSum := 0.0
	disks := 0
	for _, d := range j.demands {
		if d.reserved || d.streams >= d.usable {
			return -1
		}
		if d.link != (Link{}) {
			sum += float64(d.backlogBytes) * float64(d.usable-d.streams) / float64(d.usable)
			links++
		}
		if d.disk {
			// A disk is at full speed with one stream, so a second is worth much less.
			diskSum += float64(d.backlogBytes) / float64(1+d.streams)
			disks++
		}
	}
	linkScore := sum / float64(max(links, 1))
	if disks == 0 {
		return linkScore
	}
	return max(linkScore, 1) * diskSum / float64(disks)
}

// Finish frees the links of a job that Start returned.
func (s *Scheduler) Finish(id uint64) {
	if j := s.running[id]; j != nil {
		j.addStreams(-1)
		j.addBacklog(-1)
		delete(s.running, id)
	}
}

// Withdraw removes and returns the waiting jobs that unwanted accepts.
func (s *Scheduler) Withdraw(unwanted func(Job) bool) []Job {
	var withdrawn []Job
	s.waiting = slices.DeleteFunc(s.waiting, func(j *job) bool {
		if !unwanted(j.Job) {
			return false
		}
		j.addBacklog(-1)
		withdrawn = append(withdrawn, j.Job)
		return true
	})
	return withdrawn
}

// Pace returns the bytes a second that each stream of a running job may carry so
// that no link exceeds its budget. For both, 0 is no limit.
func (s *Scheduler) Pace(id uint64, budget func(Link) int64) int64 {
	var pace int64
	if j := s.running[id]; j != nil {
		for _, d := range j.demands {
			if d.link == (Link{}) || budget(d.link) <= 0 {
				continue
			}
			if share := max(budget(d.link)/int64(d.streams), 1); pace == 0 || share < pace {
				pace = share
			}
		}
	}
	return pace
}

// diskCount returns how many disks a node has.
func (c *Cluster) diskCount(id string) int {
	if node := c.find(id); node != none {
		return max(c.nodes[node].Disks, 1)
	}
	return 1
}

// rackAndSize returns a node's rack, and how many writable nodes that has.
func (c *Cluster) rackAndSize(id string) (string, int) {
	node := c.find(id)
	if node == none {
		return "", 0
	}
	return c.nodes[node].Rack, len(c.writable[c.rack(node)])
}

//go:build netns

package recovery

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/e2e/internal/testbed"
	"github.com/d3store/d3store/e2e/recovery/internal/suite"
	"github.com/d3store/d3store/pkg/client"
)

const (
	clientObjectBytes = 4 << 20
	clientShare       = 1.0 / 3
	// Each client gets its first objects in turn, and overwrites its last one.
	clientObjects     = 5
	firstClientObject = 1_000_000
	// The leader learns of the clients' traffic from heartbeats.
	clientWarmUp = 2 * time.Second
	aloneFor     = 12 * time.Second
)

type clientOrder struct {
	Meta    []string
	Objects []object
	// Clients start at different times and with different requests, so that they
	// do not march in step.
	Interval, Delay time.Duration
	PutFirst        bool
}

type request struct {
	Began, Ended time.Time
	Refusal      string // why a put failed
}

// crowd is one client in each rack.
type crowd struct {
	*site
	agents  []*testbed.Agent
	objects []object
}

func (s *site) measureClientsAlone(c suite.Case) suite.Run {
	clients := s.startClients(c.Links)
	counters, began := s.bed.Counters(), time.Now()
	time.Sleep(max(time.Duration(*scale*float64(aloneFor)), clientWarmUp))
	run, ended := trafficSince(s.bed, counters), time.Now()
	capacity := float64(s.spec.Racks*c.Links.RackMbit) * 1e6 / 8 * ended.Sub(began).Seconds()
	run.Metrics[suite.LinkUse] = 100 * crossedBytes(run) / capacity
	clients.finish(run, began, ended)
	s.settle()
	return run
}

func (s *site) measureClientsAmid(c suite.Case, victim *rig.Process) suite.Run {
	l := s.prepareLoss(c, victim)
	clients := s.startClients(c.Links)
	run := l.repair()
	// The kernel cannot tell the clients' bytes from the repair's.
	delete(run.Metrics, suite.KernelPerLost)
	delete(run.Metrics, suite.Lambda)
	delete(run.Metrics, suite.CPUPerGB)
	clients.finish(run, l.began, l.ended)
	l.verify()
	l.undo()
	return run
}

// startClients returns with the links shaped and the clients in their stride.
func (s *site) startClients(links suite.Links) *crowd {
	// A get moves the data and a put its parity too, except what is in the
	// client's own rack.
	racks, overhead := float64(s.spec.Racks), float64(s.code.Blocks())/float64(s.code.DataBlocks())
	crossing := clientObjectBytes * (1 + overhead) / 2 * (racks - 1) / racks
	interval := time.Duration(crossing / (clientShare * s.payloadRate(links)) * float64(time.Second))

	c := &crowd{site: s}
	for i := range s.spec.Racks * clientObjects {
		c.objects = append(c.objects, object{firstClientObject + i, clientObjectBytes})
	}
	s.each(c.objects, object.put)
	s.shape(links)
	for rack := range s.spec.Racks {
		agent := s.bed.StartAgent(s.TB, s.Nodes[rack*s.spec.Nodes].ID, "client")
		agent.Send(clientOrder{
			Meta: s.MetaAddresses(), Objects: c.objects[rack*clientObjects:][:clientObjects],
			Interval: interval, Delay: interval * time.Duration(rack) / time.Duration(s.spec.Racks), PutFirst: rack%2 == 0,
		})
		c.agents = append(c.agents, agent)
	}
	time.Sleep(clientWarmUp)
	return c
}

// finish stops the clients, adds their figures for a span of time to the run, and
// leaves the links unshaped and the clients' objects deleted.
func (c *crowd) finish(run suite.Run, from, to time.Time) {
	for _, agent := range c.agents {
		agent.Send("stop")
	}
	var latencies []float64
	var moved, refused float64
	for _, agent := range c.agents {
		var requests []request
		agent.Receive(&requests)
		for _, r := range requests {
			if r.Refusal != "" {
				refused++
				fmt.Println("a client's put failed:", r.Refusal)
				continue
			}
			// A request that is partly inside the span counts for that part.
			took := r.Ended.Sub(r.Began)
			if inside := min(took, r.Ended.Sub(from), to.Sub(r.Began), to.Sub(from)); inside > 0 {
				latencies, moved = append(latencies, took.Seconds()), moved+clientObjectBytes*inside.Seconds()/took.Seconds()
			}
		}
	}
	c.bed.Unshape()
	if len(latencies) == 0 {
		c.TB.Fatal("the clients made no request in the time measured")
	}
	slices.Sort(latencies)
	percentile := func(p float64) float64 { return latencies[int(math.Ceil(p*float64(len(latencies))))-1] }
	run.Metrics[suite.ClientSpeed], run.Metrics[suite.Requests] = moved/1e6/to.Sub(from).Seconds(), float64(len(latencies))
	run.Metrics[suite.ClientP50], run.Metrics[suite.ClientP99] = percentile(0.5), percentile(0.99)
	run.Metrics[suite.FailedPuts] = refused
	c.each(c.objects, func(o object, ctx context.Context, store *client.Client) error {
		_, err := store.Delete(ctx, rig.Bucket, o.key())
		return err
	})
}

// playClient puts and gets in turn, one request at a time. When a request outlasts
// the interval the client falls behind for good, which shows as lost throughput.
func playClient(requests *json.Decoder, replies *json.Encoder) error {
	var order clientOrder
	if err := requests.Decode(&order); err != nil {
		return err
	}
	c, err := client.New(client.Config{Meta: order.Meta, Secret: secret})
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), repairPatience+rig.Timeout)
	defer cancel()
	stop := make(chan error, 1)
	go func() { stop <- requests.Decode(new(string)) }()
	time.Sleep(order.Delay)
	ticker := time.NewTicker(order.Interval)
	defer ticker.Stop()

	var made []request
	for last := len(order.Objects) - 1; ; {
		began, refusal := time.Now(), ""
		if get := (len(made)%2 == 0) != order.PutFirst; get {
			if err := order.Objects[len(made)/2%last].check(ctx, c); err != nil {
				return err
			}
		} else if err := order.Objects[last].put(ctx, c); err != nil {
			refusal = err.Error()
		}
		made = append(made, request{began, time.Now(), refusal})
		select {
		case err := <-stop:
			return errors.Join(err, replies.Encode(made))
		case <-ticker.C:
		}
	}
}

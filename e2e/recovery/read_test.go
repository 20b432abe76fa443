//go:build netns

package recovery

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/e2e/recovery/internal/suite"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/network/planwire"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/repair"
)

// readOrder asks for the sum of some streams, or for one as it is.
type readOrder struct {
	Addresses    []string
	Vertices     []*api.Vertex
	Coefficients []byte
	Want         *api.Expected
}

type getOrder struct {
	Meta   []string
	Object object
}

// measureRead reads one whole data block from a rack that has none of its stripe.
func (s *site) measureRead(c suite.Case, run int) suite.Run {
	_, stripe, index := s.pickBlock(run)
	order := readOrder{Want: stripeinfo.ExpectedOf(stripe, index)}
	direct := func(i int) *api.Vertex {
		return stripeinfo.Single(stripe.Blocks[i].Node, stripeinfo.ExpectedOf(stripe, i))
	}
	switch c.Method {
	case "healthy":
		order.Vertices = []*api.Vertex{direct(index)}
	case "chain":
		var nodes []repair.Node
		for _, p := range s.Nodes {
			nodes = append(nodes, repair.Node{ID: p.ID, Rack: p.Rack, Writable: true})
		}
		chain, err := repair.NewCluster(nodes).Chain(s.code, stripeinfo.Holders(stripe), codec.SetOf(index), index)
		rig.Must(s.TB, err)
		order.Vertices = []*api.Vertex{planwire.Vertex(stripe, chain)}
	case "plain":
		var helpers []int
		for i := 0; len(helpers) < s.code.DataBlocks(); i++ {
			if i != index {
				helpers, order.Vertices = append(helpers, i), append(order.Vertices, direct(i))
			}
		}
		var err error
		order.Coefficients, err = s.code.Solve(index, helpers)
		rig.Must(s.TB, err)
	}
	for _, vertex := range order.Vertices {
		order.Addresses = append(order.Addresses, s.Server(vertex.Node).Address)
	}
	return s.timeFromOutside(c, stripe, index, "read", order, order.Want.Length)
}

// measureGet gets a whole object from a rack that has none of its stripe.
func (s *site) measureGet(c suite.Case, run int) suite.Run {
	o, stripe, index := s.pickBlock(run)
	return s.timeFromOutside(c, stripe, index, "get", getOrder{s.MetaAddresses(), o}, o.Size)
}

// pickBlock gives each run a data block of another object.
func (s *site) pickBlock(run int) (object, *api.Stripe, int) {
	o, stripes := s.objects[run%len(s.objects)], s.Stripes()
	id := s.stripeID(o)
	return o, stripes[slices.IndexFunc(stripes, func(stripe *api.Stripe) bool { return stripe.Id == id })], run % s.code.DataBlocks()
}

func (s *site) stripeID(o object) uint64 {
	ctx, cancel := context.WithTimeout(s.TB.Context(), rig.Timeout)
	defer cancel()
	handle, err := s.Client.Open(ctx, rig.Bucket, o.key())
	rig.Must(s.TB, err)
	stripes, err := handle.Stripes(ctx)
	rig.Must(s.TB, err)
	return stripes[0].ID
}

// timeFromOutside kills the block's node first, unless the case is a healthy one.
// It does not wait for the leader to notice, as a real reader could not.
func (s *site) timeFromOutside(c suite.Case, stripe *api.Stripe, index int, role string, order any, size int64) (run suite.Run) {
	outside := slices.IndexFunc(s.Nodes, func(p *rig.Process) bool {
		return !slices.ContainsFunc(stripe.Blocks, func(b *api.Block) bool { return s.Server(b.Node).Rack == p.Rack })
	})
	agent, holder := s.bed.StartAgent(s.TB, s.Nodes[outside].ID, role), s.Server(stripe.Blocks[index].Node)
	if c.Method != "healthy" {
		holder.Kill()
		run.Failed = holder.ID
	}
	s.shape(c.Links)
	agent.Send(order)
	var took time.Duration
	agent.Receive(&took)
	s.bed.Unshape()
	if !holder.Running() {
		holder.Start()
		s.WaitUp()
		s.settle()
	}
	run.Metrics = map[suite.Metric]float64{suite.Seconds: took.Seconds(), suite.Speed: float64(size) / 1e6 / took.Seconds()}
	return run
}

func playRead(requests *json.Decoder, replies *json.Encoder) error {
	var order readOrder
	if err := requests.Decode(&order); err != nil {
		return err
	}
	secrets, err := transport.ParseSecrets(secret)
	if err != nil {
		return err
	}
	pool := transport.NewPool(secrets)
	defer pool.Close()
	began := time.Now()
	crc, err := order.read(pool)
	if err != nil {
		return err
	}
	if crc != order.Want.Crc32C {
		return fmt.Errorf("the block has CRC %08x, not %08x", crc, order.Want.Crc32C)
	}
	return replies.Encode(time.Since(began))
}

// read drains every stream at once, so that plain decoding never idles the link.
func (o readOrder) read(pool *transport.Pool) (crc uint32, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	var group errgroup.Group
	blocks := make([][]byte, len(o.Vertices))
	for i, vertex := range o.Vertices {
		group.Go(func() error {
			stream := blockio.Open(ctx, pool, o.Addresses[i], &api.CombineRequest{Vertex: vertex, Length: o.Want.Length})
			defer stream.Close()
			blocks[i] = make([]byte, o.Want.Length)
			return stream.Read(blocks[i])
		})
	}
	if err := group.Wait(); err != nil || o.Coefficients == nil {
		return blockformat.CRC(0, blocks[0]), err
	}
	summer, err := codec.NewSummer([][]byte{o.Coefficients})
	if err != nil {
		return 0, err
	}
	block := make([]byte, o.Want.Length)
	err = summer.Sum(blocks, [][]byte{block})
	return blockformat.CRC(0, block), err
}

func playGet(requests *json.Decoder, replies *json.Encoder) error {
	var order getOrder
	if err := requests.Decode(&order); err != nil {
		return err
	}
	c, err := client.New(client.Config{Meta: order.Meta, Secret: secret})
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	ring() // Making it is no part of the get.
	began := time.Now()
	if err := order.Object.check(ctx, c); err != nil {
		return err
	}
	return replies.Encode(time.Since(began))
}

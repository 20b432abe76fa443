//go:build netns

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/pause"
)

// nemesis makes faults and undoes them.
type nemesis struct {
	*site
	journal *journal
	losses  *losses
	// witness connects to a metaserver. Its function sends reads there, and thaws it.
	witness func(address string) func(thaw func())
}

// run leaves every server of the lane running and in service.
func (n *nemesis) run(ctx context.Context, lane []fault) {
	for _, f := range lane {
		if !pause.For(ctx, f.rest) || n.TB.Failed() {
			return
		}
		name := fmt.Sprintf("%s-%s", f.role, f.kind)
		if f.kind == blackout {
			name = "meta-blackout"
		}
		target, undo, err := n.strike(f)
		if err == nil {
			n.journal.faults.add(name)
			n.journal.note("%s: %s", name, target)
			pause.For(ctx, f.hold)
		} else {
			n.journal.note("no %s: %s: %v", name, target, err)
		}
		if undo != nil {
			undo()
			n.journal.note("end of %s: %s", name, target)
		}
	}
}

// strike returns an error if the fault could not be made. There may still be
// something to undo, since a call that fails may have taken effect.
func (n *nemesis) strike(f fault) (target string, undo func(), err error) {
	rng := rand.New(rand.NewPCG(f.rng, 0))
	if f.role == block {
		target, err = n.losses.rot(rng)
		return target, nil, err
	}
	p, err := n.victim(f, rng)
	if err != nil {
		return "", nil, err
	}
	n.expectRunning(p)
	target = p.ID + " at " + p.Address
	switch f.kind {
	case kill:
		p.Kill()
		undo = p.Start
	case restart:
		n.stop(p)
		undo = p.Start
	case freeze:
		undo = n.freeze(p)
	case cut, cutOneWay:
		target += fmt.Sprintf(", %s, from %s", f.way, f.from)
		undo = n.bed.Cut(p, f.way, n.addresses(f.from, p, rng))
	case blackout:
		undo = n.blackOut()
	case rot, liveRot, rollback:
		var how string
		how, undo, err = n.damageMember(p, f.kind, rng)
		target += ", " + how
	case drain:
		undo, err = n.takeOut(p, func(ctx context.Context) error {
			_, err := n.Admin.DrainNode(ctx, &api.DrainNodeRequest{Id: p.ID})
			return err
		})
	case fail:
		err = n.losses.spend(func() (err error) {
			undo, err = n.failNode(p)
			return err
		})
	case hungDisk, slowDisk, readOnlyDisk:
		undo, err = n.sickenDisk(p, f.kind)
	case wipe, replace:
		undo, err = n.wipe(p, f.kind == replace)
	}
	return target, undo, err
}

func (n *nemesis) victim(f fault, rng *rand.Rand) (*rig.Process, error) {
	switch f.role {
	case datanode:
		return n.Server(f.node), nil
	case gateway:
		return pick(rng, n.gateways...), nil
	}
	// An answer also shows that the group has got over the last fault.
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	status, err := n.Admin.Status(ctx, &api.StatusRequest{})
	if err != nil {
		return nil, err
	}
	others := func(p *rig.Process) bool { return (p.ID == status.Leader) != (f.role == leader) }
	return pick(rng, slices.DeleteFunc(slices.Clone(n.Metas), others)...), nil
}

// freeze has reads wait at a metaserver when it wakes, and may think that it still leads.
func (n *nemesis) freeze(p *rig.Process) (undo func()) {
	thaw := func() { p.Signal(syscall.SIGCONT) }
	undo = thaw
	if slices.Contains(n.Metas, p) {
		readAmid := n.witness(p.Address)
		undo = func() { readAmid(thaw) }
	}
	p.Signal(syscall.SIGSTOP)
	return undo
}

func (n *nemesis) addresses(from side, victim *rig.Process, rng *rand.Rand) []string {
	ips := func(servers []*rig.Process) (ips []string) {
		for _, p := range servers {
			if p != victim {
				ips = append(ips, p.Host.IP)
			}
		}
		return ips
	}
	clients := append(ips(n.gateways), n.bed.CoreIP())
	all := slices.Concat(ips(n.Metas), ips(n.Nodes), clients)
	rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return map[side][]string{
		everyone: all, halfOfThem: all[:len(all)/2], theMetas: ips(n.Metas), theDatanodes: ips(n.Nodes), theClients: clients,
	}[from]
}

func (n *nemesis) blackOut() (undo func()) {
	n.expectRunning(n.Metas...)
	for _, p := range n.Metas {
		p.Kill()
	}
	return func() {
		for _, p := range n.Metas {
			p.Start()
		}
	}
}

func (n *nemesis) takeOut(p *rig.Process, call func(context.Context) error) (undo func(), err error) {
	return func() { n.restore(p.ID) }, retry(0, call)
}

func (n *nemesis) failNode(p *rig.Process) (undo func(), err error) {
	return n.takeOut(p, func(ctx context.Context) error {
		_, err := n.Admin.FailNodes(ctx, &api.FailNodesRequest{Ids: []string{p.ID}})
		return err
	})
}

func (n *nemesis) wipe(p *rig.Process, alsoFail bool) (undo func(), err error) {
	if err := n.losses.wipe(p); err != nil {
		return nil, err
	}
	restore := func() {}
	if alsoFail {
		// Without the call, this is still a wipe.
		if restore, err = n.failNode(p); err != nil {
			n.journal.note("%s was wiped, but perhaps not failed: %v", p.ID, err)
		}
	}
	return func() {
		p.Start()
		n.awaitJoined(p)
		if n.expectRunning(p); p.Running() {
			n.losses.noticed()
			restore()
		}
	}, nil
}

// awaitJoined waits until a datanode has joined the cluster, or has exited.
func (n *nemesis) awaitJoined(p *rig.Process) {
	retryOrFail(n.TB, p.ID+" to join", func(context.Context) error {
		if p.Running() && !p.Joined() {
			return errors.New("it has not")
		}
		return nil
	})
}

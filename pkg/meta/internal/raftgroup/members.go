package raftgroup

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/api"
)

// founders returns the first members of a new group. They are the same on every member that was
// given the same peers.
func (g *Group) founders() raft.Configuration {
	peers := g.config.Peers
	if len(peers) == 0 {
		peers = map[string]string{g.config.ID: g.config.Address}
	}
	var configuration raft.Configuration
	for _, id := range slices.Sorted(maps.Keys(peers)) {
		configuration.Servers = append(configuration.Servers, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(peers[id])})
	}
	return configuration
}

// Admitted reports whether this member takes part in Raft.
func (g *Group) Admitted() bool { return g.admitted.Load() }

// Admit lets a blank member take part. With found set, it founds a group of the
// peers; without, it waits for a leader.
func (g *Group) Admit(found bool) error {
	if found {
		if err := g.raft.BootstrapCluster(g.founders()).Error(); err != nil {
			return err
		}
	}
	g.admitted.Store(true)
	return nil
}

// Members lists the group, with the best known address of each.
func (g *Group) Members() []*api.Member {
	_, leader := g.raft.LeaderWithID()
	var members []*api.Member
	for _, server := range g.raft.GetConfiguration().Configuration().Servers {
		id := string(server.ID)
		members = append(members, &api.Member{Id: id, Address: g.addressOf(id, string(server.Address)), Leader: server.ID == leader})
	}
	return members
}

func (g *Group) alone() bool {
	servers := g.raft.GetConfiguration().Configuration().Servers
	return len(servers) == 1 && string(servers[0].ID) == g.config.ID
}

// NoteAddress notes where a member says that it listens. It takes effect without a
// leader, so a group whose addresses have changed can still elect one.
func (g *Group) NoteAddress(id, address string) { g.announced.Store(id, address) }

// addressOf returns the best known address of a member: the one that it announced, else the one
// in Peers, else the stored one.
func (g *Group) addressOf(id, stored string) string {
	if id == g.config.ID {
		return g.config.Address
	}
	if address, ok := g.announced.Load(id); ok {
		return address.(string)
	}
	if address := g.config.Peers[id]; address != "" {
		return address
	}
	return stored
}

// SetMember adds a member, or stores its new address.
func (g *Group) SetMember(ctx context.Context, id, address string) error {
	g.NoteAddress(id, address)
	return g.wait(ctx, g.raft.AddVoter(raft.ServerID(id), raft.ServerAddress(address), 0, enqueueTimeout))
}

// RemoveMember takes a member out of the group.
func (g *Group) RemoveMember(ctx context.Context, id string) error {
	return g.wait(ctx, g.raft.RemoveServer(raft.ServerID(id), 0, enqueueTimeout))
}

// addresses gives Raft what addressOf knows. With an error, Raft falls back on
// the address that it has stored.
type addresses struct{ group *Group }

func (a addresses) ServerAddr(id raft.ServerID) (raft.ServerAddress, error) {
	if address := a.group.addressOf(string(id), ""); address != "" {
		return raft.ServerAddress(address), nil
	}
	return "", errors.New("no newer address")
}

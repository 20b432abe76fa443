package meta

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	announceEvery = time.Second
	// What the others have announced is saved this often, and when the member stops.
	saveProgressEvery = 30 * time.Second
)

type peersService struct {
	api.UnimplementedPeersServer
	*Server
}

func (s peersService) Describe(context.Context, *api.DescribeRequest) (*api.DescribeResponse, error) {
	self := &api.Member{Id: s.self.Id, Address: s.self.Address, DirId: s.self.DirId}
	response := &api.DescribeResponse{Self: self, Origin: s.origin(), Level: level.Newest, Mended: *s.mended.Load()}
	if g := s.joined.Load(); g != nil {
		self.Reachable = true
		self.Leader = g.Leading()
		response.Term = g.Term()
		response.Disk = g.DiskState()
	}
	if backup := s.restoring.Load(); backup != nil {
		response.BackupLevel = backup.level
	}
	if found := s.mending.Load(); found != nil {
		response.Damage = found.Error()
	}
	return response, nil
}

func (s peersService) Announce(ctx context.Context, request *api.AnnounceRequest) (*api.AnnounceResponse, error) {
	member := request.GetMember()
	if err := validate.Label("metaserver id", member.GetId()); err != nil {
		return nil, err
	}
	// Storing an address also adds the member, which would undo a removal that is
	// under way. The member announces itself again soon.
	mayStore := s.membership.TryLock()
	if mayStore {
		defer s.membership.Unlock()
	}
	var stored *api.Member
	if err := s.db.View(func(tx *state.Tx) error {
		stored = tx.Cluster().Members[member.Id]
		return nil
	}); err != nil {
		return nil, err
	}
	response := &api.AnnounceResponse{Origin: s.origin()}
	if s.checkForeignPeer(member.Address, request.Origin) {
		return response, nil
	}
	if err := checkServerLevel("metaserver", member.Id, leader.CallerLevel(ctx), s.db.ClusterConfig()); err != nil {
		return nil, err
	}
	g := s.joined.Load()
	if g != nil && !isMember(g, member.Id) {
		return response, nil
	}
	if stored != nil && stored.DirId != member.DirId {
		// It has forgotten its votes and what it acknowledged.
		return nil, fault.Refused("metaserver %q is a member already, with another directory; if that one is lost, "+
			"run `d3ctl meta remove %[1]s`, start this one again, and run `d3ctl meta add`; if most members' directories are lost, "+
			"stop a survivor, run `d3ctl meta backup FILE --from-dir DIR` on its directory, and restore that file", member.Id)
	}
	response.CommittedIndex = s.noteProgress(member, request.CommittedIndex)
	if g == nil {
		return response, nil
	}
	g.NoteAddress(member.Id, member.Address)
	if t := s.term.Load(); t != nil && mayStore && stored.GetAddress() != member.Address {
		return response, t.saveMember(ctx, member)
	}
	return response, nil
}

// noteProgress returns the highest index that a member has announced from its directory.
func (s *Server) noteProgress(member *api.Member, committed uint64) (highest uint64) {
	s.dir.ChangeGroup(func(g *metadir.Group) {
		if member.Id == s.self.Id || g.Addresses[member.Id] == "" {
			return
		}
		highest = committed
		if known := g.Progress[member.Id]; known.Dir == member.DirId {
			highest = max(highest, known.Committed)
		}
		if g.Progress == nil {
			g.Progress = map[string]metadir.Progress{}
		}
		g.Progress[member.Id] = metadir.Progress{Dir: member.DirId, Committed: highest}
	})
	return highest
}

// rememberMembers notes the group's members outside the log, and reports whether they have changed.
func (s *Server) rememberMembers(g *raftgroup.Group) (changed bool) {
	addresses := map[string]string{}
	for _, member := range g.Members() {
		addresses[member.Id] = member.Address
	}
	s.dir.ChangeGroup(func(remembered *metadir.Group) {
		// A member that is still replaying the log sees the group as it once was.
		if len(addresses) == 0 || remembered.Rejoining {
			return
		}
		changed = !maps.Equal(remembered.Addresses, addresses)
		remembered.Addresses = addresses
		maps.DeleteFunc(remembered.Progress, func(id string, _ metadir.Progress) bool { return addresses[id] == "" })
	})
	return changed
}

// announce tells the others where this member listens and how far its log has come,
// until ctx ends or it is refused.
func (s *Server) announce(ctx context.Context, g *raftgroup.Group) error {
	if err := s.awaitAdmission(ctx, g); err != nil {
		return err
	}
	s.rememberMembers(g)
	var saved time.Time
	for pause.For(ctx, announceEvery) {
		if g.HasLeader() {
			s.noteLeader()
		}
		s.mended.Store(new(s.dir.Mended()))
		if s.rememberMembers(g) || time.Since(saved) > saveProgressEvery {
			saved = time.Now()
			if err := s.dir.SaveGroup(); err != nil {
				s.log.Warn("could not save the list of members", "error", err)
			}
		}
		addresses := append(slices.Collect(maps.Values(s.config.Peers)), addressesOf(g.Members())...)
		slices.Sort(addresses)
		replies := s.announceTo(ctx, slices.Compact(addresses), g.Committed())
		// Only the refusal of a blank member is a reason to stop: a member that
		// lags may refuse one that has since been replaced properly.
		if replies.refusal != nil && s.origin() == "" {
			return replies.refusal
		}
		if err := s.checkNotBehind(g, replies); err != nil {
			return err
		}
	}
	return nil
}

// checkNotBehind returns damage if another member remembers this one's log as longer
// than it is, as when an older copy of the directory has been put back.
func (s *Server) checkNotBehind(g *raftgroup.Group, replies announceReplies) error {
	if replies.committed == 0 || s.dir.Level() < level.Checked || s.dir.Group().Rejoining {
		return nil
	}
	last, err := g.LastIndex()
	if err == nil && last < replies.committed {
		return damage.In(s.logPath(), "it is an older copy: it ends at entry %d, but this member once had entry %d", last, replies.committed)
	}
	return nil
}

// announceReplies sums up what the members said to an announcement.
type announceReplies struct {
	accepted    int
	formed      bool   // one of them has had a leader
	committed   uint64 // the most that one of them remembers this member's log to have held
	refusal     error
	unreachable error // why one of them did not answer
}

// announceTo announces this member to several addresses at once.
func (s *Server) announceTo(ctx context.Context, addresses []string, committed uint64) (replies announceReplies) {
	var mu sync.Mutex
	request := &api.AnnounceRequest{Member: s.self, Origin: s.origin(), CommittedIndex: committed}
	s.askAll(ctx, addresses, func(ctx context.Context, i int, peer api.PeersClient) {
		response, err := peer.Announce(ctx, request)
		s.checkForeignPeer(addresses[i], response.GetOrigin())
		mu.Lock()
		defer mu.Unlock()
		replies.formed = replies.formed || response.GetOrigin() != ""
		replies.committed = max(replies.committed, response.GetCommittedIndex())
		switch {
		case err == nil:
			replies.accepted++
		case fault.Reason(err) == api.Reason_REASON_REFUSED:
			replies.refusal = fault.Plain(err)
		default:
			replies.unreachable = fault.Plain(err)
		}
	})
	return replies
}

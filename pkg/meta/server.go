package meta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/observe"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const stopGrace = 2 * time.Second

// Config describes one metaserver.
type Config struct {
	ID  string
	Dir string
	// Listen serves both gRPC and Raft.
	Listen string
	// Advertise is where others reach it, if that is not Listen or its entry in
	// Peers.
	Advertise string
	// Peers has the address of every member, this one included. Empty is a group
	// of one.
	Peers map[string]string
	// Restore names a backup to load into a group that holds nothing yet.
	Restore string
	// HTTP is where to serve the web page, health and metrics; empty is nowhere.
	HTTP string
	// Secret holds the cluster's secrets, one a line. Without one, Listen must
	// be a loopback address or Insecure must be set.
	Secret   string
	Insecure bool
	// Log may be nil.
	Log *slog.Logger
}

// Server is a running metaserver.
type Server struct {
	config Config
	self   *api.Member
	log    *slog.Logger

	dir     *metadir.Dir
	db      *state.DB
	pool    *transport.Pool
	grpc    *transport.Server
	monitor *observe.Monitor

	// joined is nil until Raft runs, and while the member mends itself.
	joined      atomic.Pointer[raftgroup.Group]
	firstLeader atomic.Pointer[time.Time] // when this process first knew of a leader
	damaged     chan *damage.Error        // ends the run of Raft
	mending     atomic.Pointer[damage.Error]
	mended      atomic.Pointer[string] // metadir.Dir.Mended, which is too slow for every call
	checking    chan struct{}          // held by the one CheckFiles that runs
	sending     sync.Mutex             // held by the one FetchDatabase that runs

	term      atomic.Pointer[term]          // nil unless this member leads
	restored  chan struct{}                 // a restore ends the term
	restoring atomic.Pointer[pendingBackup] // the backup that it was given, until that is loaded
	restore   sync.Mutex
	foreign   atomic.Pointer[string] // the origin of the last other group that it warned of
	// membership spans each change to the group, with the checks that allow it.
	membership sync.Mutex

	stop    context.CancelFunc
	running sync.WaitGroup
	failed  chan error
	close   func() error
}

// Start returns once the member listens; the group may have no leader yet. ctx
// has no effect after that. A member with damaged files starts if it has others to
// mend itself from, and otherwise returns an error that says how to recover.
func Start(ctx context.Context, config Config) (*Server, error) {
	config.ID = strings.TrimSpace(config.ID)
	config.Peers = maps.Clone(config.Peers) // Raft reads it for as long as it runs.
	s := &Server{
		config: config, monitor: observe.New(), stop: func() {},
		restored: make(chan struct{}, 1), failed: make(chan error, 1),
		damaged: make(chan *damage.Error, 1), checking: make(chan struct{}, 1),
		log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)).With("member", config.ID),
	}
	s.close = sync.OnceValue(s.shutDown)
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (c Config) check() error {
	for _, id := range append(slices.Collect(maps.Keys(c.Peers)), c.ID) {
		if err := validate.Label("metaserver id", id); err != nil {
			return err
		}
	}
	switch {
	case c.Dir == "":
		return errors.New("a metaserver needs a directory; give --dir")
	case len(c.Peers) > 0 && c.Peers[c.ID] == "":
		return fmt.Errorf("--peers does not name %q; list every member there, this one too", c.ID)
	}
	return nil
}

func (s *Server) start(ctx context.Context) error {
	if err := s.open(); err != nil {
		return err
	}
	if err := s.serveHTTP(); err != nil {
		return err
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.running.Go(func() { s.fail(s.grpc.Serve()) })
	err := s.joinAtStart(ctx)
	found := damage.Of(err)
	if found != nil {
		err = s.beginMending(found)
	}
	if err != nil {
		return err
	}
	s.running.Go(func() { s.fail(s.run(ctx, found)) })
	s.log.Info("listening", "address", s.self.Address, "listen", s.config.Listen)
	return nil
}

func (s *Server) open() error {
	config := s.config
	if err := config.check(); err != nil {
		return err
	}
	secrets, err := transport.ParseSecrets(config.Secret)
	if err != nil {
		return err
	}
	s.dir, err = metadir.Claim(config.Dir, config.ID)
	if err != nil {
		return err
	}
	s.self = &api.Member{Id: config.ID, DirId: s.dir.ID()}
	s.db = state.New(filepath.Join(config.Dir, raftgroup.DatabaseFile), func(found *damage.Error) { s.fail(found) })
	s.mended.Store(new(s.dir.Mended()))
	if mended := *s.mended.Load(); mended != "" {
		s.log.Warn("this metaserver has mended itself", "damage", mended)
	}
	listener, err := transport.Listen(config.Listen, secrets, config.Insecure)
	if err != nil {
		return err
	}
	s.pool = transport.NewPool(secrets)
	s.grpc = transport.NewServer(listener, secrets, s.log, append(s.monitor.ServerOptions(), redirectOnDamage()...)...)
	api.RegisterObjectsServer(s.grpc, objectsService{Server: s})
	api.RegisterFleetServer(s.grpc, fleetService{Server: s})
	api.RegisterAdminServer(s.grpc, adminService{Server: s})
	api.RegisterPeersServer(s.grpc, peersService{Server: s})
	s.self.Address, err = transport.Advertise(cmp.Or(config.Advertise, config.Peers[config.ID]), listener, config.Listen)
	return err
}

func (s *Server) serveHTTP() error {
	if s.config.HTTP == "" {
		return nil
	}
	leading := func() bool {
		t := s.term.Load()
		return t != nil && !t.group.GivingWay()
	}
	s.monitor.Gauge("meta_leader", "1 if this member leads.", func() float64 {
		if leading() {
			return 1
		}
		return 0
	})
	admin := api.NewAdminClient(s.leaderConn())
	s.monitor.WatchCluster(func(ctx context.Context) (*api.StatusResponse, error) {
		return admin.Status(ctx, &api.StatusRequest{})
	}, leading)
	s.monitor.Gauge("meta_mending", "1 while this member mends damaged files.", func() float64 {
		if s.mending.Load() != nil {
			return 1
		}
		return 0
	})
	return s.monitor.Listen(s.config.HTTP, s.ready)
}

// ready returns nil once the group could do without another member, so that a rolling
// restart can wait for it.
func (s *Server) ready() error {
	g, err := s.currentGroup()
	switch {
	case err != nil || s.mending.Load() != nil:
		return errors.New("it is starting, or mending damaged files")
	case g.DiskState() == api.DiskState_DISK_STATE_HUNG:
		return errors.New("its disk does not answer")
	case !g.HasLeader() || s.restoring.Load() != nil:
		return errors.New("the group has no leader, or a backup is being restored")
	case !g.CaughtUp():
		return errors.New("it has not caught up with the leader")
	}
	return nil
}

// leaderConn reaches the leader by way of this member, which names it.
func (s *Server) leaderConn() *leader.Conn { return leader.New([]string{s.self.Address}, s.pool) }

// fail ends the member, or only its run of Raft if err is damage.
func (s *Server) fail(err error) {
	if found := damage.Of(err); found != nil {
		trySend(s.damaged, found)
	} else if err != nil && !errors.Is(err, state.ErrClosed) {
		trySend(s.failed, err)
	}
}

// trySend drops a value if the channel already holds one.
func trySend[T any](channel chan<- T, value T) {
	select {
	case channel <- value:
	default:
	}
}

// Address returns where others reach the member.
func (s *Server) Address() string { return s.self.Address }

// HTTPAddress returns where the web page is served, or "".
func (s *Server) HTTPAddress() string { return s.monitor.Address() }

// Failed delivers an error that the member cannot go on from. Close it then.
func (s *Server) Failed() <-chan error { return s.failed }

// Close hands over leadership, stops the member and releases its directory.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	if g := s.joined.Load(); g != nil {
		g.HandOver()
	}
	s.stop()
	s.monitor.Close()
	if s.grpc != nil {
		s.pool.Close()
		s.grpc.Stop(stopGrace)
	}
	s.running.Wait()
	var err error
	if g := s.joined.Load(); g != nil {
		s.rememberMembers(g)
		err = errors.Join(g.Close(), s.dir.SaveGroup())
	}
	if s.dir != nil {
		err = errors.Join(err, s.dir.Close())
	}
	return err
}

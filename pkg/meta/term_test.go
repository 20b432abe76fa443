package meta

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func startMember(t *testing.T, config Config) *Server {
	config.Listen = "127.0.0.1:0"
	s, err := Start(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// startAlone returns once the member leads.
func startAlone(t *testing.T, dir string) (*Server, *term) {
	s := startMember(t, Config{ID: "m1", Dir: dir})
	_, err := api.NewAdminClient(s.leaderConn()).GetConfig(t.Context(), &api.GetConfigRequest{})
	must(t, err)
	return s, s.term.Load()
}

// advanceClock moves the stored cluster clock on.
func advanceClock(t *testing.T, leader *term, by time.Duration) {
	tick := &record.Command{Clock: leader.Clock() + int64(by), Change: &record.Command_Tick{Tick: &record.Tick{}}}
	must(t, leader.group.Propose(t.Context(), tick, nil))
}

func ask[Request, Response any](call func(context.Context, *Request) (*Response, error), request *Request) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := call(ctx, request)
		return err
	}
}

// They are asked at once, while it still takes itself for the leader.
func TestALeaderThatIsCutOffAnswersNoQuestion(t *testing.T) {
	t.Parallel()
	s, _ := startAlone(t, t.TempDir())
	other := startMember(t, Config{ID: "m2", Dir: t.TempDir(), Peers: map[string]string{"m1": s.Address(), "m2": "127.0.0.1"}})
	_, err := api.NewAdminClient(s.leaderConn()).AddMember(t.Context(), &api.AddMemberRequest{Id: "m2", Address: other.Address()})
	must(t, err)
	if s.term.Load() == nil {
		s, other = other, s
	}
	must(t, other.Close())

	objects, fleet, admin := objectsService{Server: s}, fleetService{Server: s}, adminService{Server: s}
	keys := &api.ListObjectsRequest{Bucket: "b"}
	var asking sync.WaitGroup
	for name, question := range map[string]func(context.Context) error{
		"Lookup":         ask(objects.Lookup, &api.LookupRequest{Bucket: "b", Key: "k"}),
		"GetStripes":     ask(objects.GetStripes, &api.GetStripesRequest{}),
		"ListBuckets":    ask(objects.ListBuckets, &api.ListBucketsRequest{}),
		"ListObjects":    ask(objects.ListObjects, keys),
		"ListUploads":    ask(objects.ListUploads, &api.ListUploadsRequest{Keys: keys}),
		"ListParts":      ask(objects.ListParts, &api.ListPartsRequest{Bucket: "b", Key: "k"}),
		"GetAccessKey":   ask(objects.GetAccessKey, &api.GetAccessKeyRequest{Id: "k"}),
		"Renew":          ask(objects.Renew, &api.RenewRequest{Lease: 1}),
		"Judge":          ask(fleet.Judge, &api.JudgeRequest{}),
		"ListTombstones": ask(fleet.ListTombstones, &api.ListTombstonesRequest{}),
		"ListBlocks":     ask(fleet.ListBlocks, &api.ListBlocksRequest{}),
		"ListStripes":    ask(admin.ListStripes, &api.ListStripesRequest{}),
		"ListAccessKeys": ask(admin.ListAccessKeys, &api.ListAccessKeysRequest{}),
		"GetConfig":      ask(admin.GetConfig, &api.GetConfigRequest{}),
		"Status":         ask(admin.Status, &api.StatusRequest{}),
	} {
		asking.Go(func() {
			if err := question(t.Context()); fault.Reason(err) != api.Reason_REASON_NOT_LEADER {
				t.Errorf("%s was answered: %v", name, err)
			}
		})
	}
	asking.Wait()
}

func TestANewTermCarriesOnTheClusterClock(t *testing.T) {
	t.Parallel()
	dir, began := t.TempDir(), time.Now()
	s, first := startAlone(t, dir)
	advanceClock(t, first, 24*time.Hour)
	must(t, s.Close())
	_, second := startAlone(t, dir)
	if passed := time.Duration(second.Clock()) - 24*time.Hour; passed < 0 || passed > time.Since(began) {
		t.Errorf("the clock is %v past where it was stored", passed)
	}
}

func TestALeaseGetsItsFullTimeFromEachLeaderAndRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const leaseTime = 30 * time.Second
		var l leases
		expectAfter := func(wait time.Duration, want ...uint64) {
			t.Helper()
			time.Sleep(wait)
			if got := l.expired([]uint64{1, 2}, leaseTime); !slices.Equal(got, want) {
				t.Errorf("%v have expired, want %v", got, want)
			}
		}
		expectAfter(time.Hour)
		expectAfter(leaseTime)
		l.renew(2, leaseTime)
		expectAfter(1, 1)
		time.Sleep(time.Hour)
		l.restartTimeouts() // The leader itself was stalled.
		expectAfter(0)
		expectAfter(leaseTime+1, 1, 2)
	})
}

// slowBackup runs a function each time that the backup is about to place a hold.
type slowBackup struct {
	grpc.ServerStream
	beforeHold func() context.Context
	sent       int
}

func (b *slowBackup) Context() context.Context { return b.beforeHold() }

func (b *slowBackup) Send(piece *api.BackupResponse) error {
	b.sent += len(piece.Data)
	return nil
}

func TestABackupThatOutlastsItsFirstHoldIsRefused(t *testing.T) {
	t.Parallel()
	s, leader := startAlone(t, t.TempDir())
	holds := 0
	stream := &slowBackup{beforeHold: func() context.Context {
		holds++
		if holds == 2 {
			advanceClock(t, leader, provisionalHold)
		}
		return t.Context()
	}}
	err := adminService{Server: s}.Backup(&api.BackupRequest{HoldNanos: int64(24 * time.Hour)}, stream)
	if fault.Reason(err) != api.Reason_REASON_REFUSED || stream.sent > 0 {
		t.Errorf("sent %d bytes: %v", stream.sent, err)
	}
}

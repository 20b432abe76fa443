package state

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	// RememberFor is how long the result of a request is kept to answer a retry. It must
	// outlast a caller's retries. Level 1 applies entries with this value, so it is fixed.
	RememberFor      = time.Minute
	maxRemembered    = 1 << 20
	forgetPerCommand = 4
)

// Entry is a committed Raft entry.
type Entry struct {
	Index uint64
	Data  []byte
}

// Changes is what a batch did that the leader's loops must hear of.
type Changes struct {
	// Stripes were committed, moved, marked, killed or forgotten.
	Stripes []uint64
	// Suspects lists stripes of which a node may now hold a dead copy.
	Suspects map[string][]uint64
	// Abandoned stripes were never committed, so any node may hold a copy.
	Abandoned []uint64
}

func (c *Changes) suspect(node string, stripe uint64) {
	if c.Suspects == nil {
		c.Suspects = map[string][]uint64{}
	}
	if node != "" {
		c.Suspects[node] = append(c.Suspects[node], stripe)
	}
}

// Apply applies entries in one transaction, and returns the result of each: nil
// for one that was applied before a restart. After an error this member's state
// has fallen behind the log, and it must stop.
func (db *DB) Apply(entries []Entry) ([]*record.Result, Changes, error) {
	results := make([]*record.Result, len(entries))
	var changes Changes
	var digests []indexedDigest
	db.applying.Lock()
	defer db.applying.Unlock()
	err := db.update(func(tx *Tx) {
		for i, entry := range entries {
			if entry.Index > tx.Cluster().AppliedIndex && tx.err == nil {
				results[i] = tx.applyEntry(entry)
				digests = append(digests, tx.digest())
			}
		}
		changes = tx.changes
	})
	if err != nil {
		return nil, Changes{}, err
	}
	db.digests.add(digests...)
	return results, changes, nil
}

func (tx *Tx) applyEntry(entry Entry) *record.Result {
	command := &record.Command{}
	tx.check(proto.Unmarshal(entry.Data, command))
	if command.Format > level.Newest {
		tx.check(NewerFormat("a Raft entry", command.Format))
	}
	if tx.err != nil {
		return nil
	}
	cluster := tx.Cluster()
	cluster.AppliedIndex = entry.Index
	cluster.Clock = max(cluster.Clock, command.Clock)
	tx.unixNano = command.UnixNano
	result := &record.Result{}
	if len(command.Request) > 0 && tx.get(requestsTable, command.Request, result) {
		return result
	}
	response, err := tx.dispatch(command)
	tx.settleUse()
	if err != nil {
		result.Reason = fault.Reason(err)
		result.Message = err.Error()
	} else if response != nil {
		result.Response, err = proto.Marshal(response)
		tx.check(err)
	}
	if tx.reshaped {
		tx.Shape = tx.loadShape(tx.Shape)
		tx.reshaped = false
	}
	if len(command.Request) > 0 && result.Reason != api.Reason_REASON_CONFLICT {
		tx.put(requestsTable, command.Request, result)
		tx.mark(requestAgesTable, append(numbers(uint64(cluster.Clock)), command.Request...))
		cluster.RememberedRequests++
		tx.forgetRequests(forgetPerCommand)
	}
	return result
}

func (tx *Tx) dispatch(command *record.Command) (proto.Message, error) {
	switch c := command.Change.(type) {
	case *record.Command_Found:
		tx.found(c.Found, command.Format)
	case *record.Command_Tick:
		tx.tick()
	case *record.Command_CreateBucket:
		return nil, tx.createBucket(c.CreateBucket.Name)
	case *record.Command_DeleteBucket:
		return nil, tx.deleteBucket(c.DeleteBucket.Name)
	case *record.Command_Reserve:
		return tx.reserve(c.Reserve)
	case *record.Command_Commit:
		return tx.commit(c.Commit)
	case *record.Command_Abort:
		tx.abort(c.Abort)
	case *record.Command_DeleteObjects:
		return tx.deleteObjects(c.DeleteObjects)
	case *record.Command_Register:
		return nil, tx.register(c.Register)
	case *record.Command_Liveness:
		tx.setLiveness(c.Liveness)
	case *record.Command_Reshape:
		tx.closeLeasesAhead()
		return nil, tx.reshape(c.Reshape)
	case *record.Command_ReserveMoves:
		return tx.reserveMoves(c.ReserveMoves), nil
	case *record.Command_FinishMoves:
		return tx.finishMoves(c.FinishMoves), nil
	case *record.Command_Report:
		tx.report(c.Report)
	case *record.Command_Adopt:
		tx.adopt(c.Adopt)
	case *record.Command_Set:
		tx.set(c.Set)
	case *record.Command_Hold:
		return nil, tx.hold(c.Hold)
	case *record.Command_Thaw:
		tx.thaw()
	case *record.Command_Member:
		tx.setMember(c.Member)
	case *record.Command_Copy:
		return tx.copy(c.Copy)
	case *record.Command_CreateUpload:
		return tx.createUpload(c.CreateUpload)
	case *record.Command_CompleteUpload:
		return tx.completeUpload(c.CompleteUpload)
	case *record.Command_AbortUpload:
		return nil, tx.abortUpload(c.AbortUpload)
	case *record.Command_CreateAccessKey:
		return tx.createAccessKey(c.CreateAccessKey.Key)
	case *record.Command_DeleteAccessKey:
		return nil, tx.deleteAccessKey(c.DeleteAccessKey.Name)
	case *record.Command_RaiseLevel:
		tx.raiseLevel(c.RaiseLevel.Level)
	case *record.Command_Migrate:
		tx.migrate()
	case *record.Command_ConfirmTombstones:
		tx.confirmTombstones(c.ConfirmTombstones)
	case *record.Command_NoticeRollback:
		return nil, tx.noticeRollback(c.NoticeRollback)
	default:
		// Skipping it would leave this member's state unlike the others'.
		tx.check(errors.New("a Raft entry comes from a newer metaserver; upgrade this one"))
	}
	return nil, nil
}

func (tx *Tx) found(found *record.Found, startLevel uint32) {
	if cluster := tx.Cluster(); cluster.Id == "" {
		cluster.Id = found.Cluster
		cluster.Incarnation = found.Incarnation
		tx.reshaped = true
		tx.startAtLevel(startLevel)
	}
	tx.clear(reservationsTable, nil)
}

// setMember forgets a member that is given no address.
func (tx *Tx) setMember(member *api.Member) {
	cluster := tx.Cluster()
	delete(cluster.Members, member.Id)
	if member.Address != "" {
		setEntry(&cluster.Members, member.Id, member)
	}
}

func (tx *Tx) forgetRequests(most int) {
	cluster := tx.Cluster()
	for range most {
		key := tx.first(requestAgesTable, nil)
		if key == nil || time.Duration(cluster.Clock-int64(number(key))) < RememberFor && cluster.RememberedRequests <= maxRemembered {
			return
		}
		tx.remove(requestAgesTable, key)
		tx.remove(requestsTable, key[8:])
		cluster.RememberedRequests--
	}
}

// Decode turns a result back into the command's response or error.
func Decode(result *record.Result, response proto.Message) error {
	if result.Message != "" {
		return fault.Errorf(result.Reason, "%s", result.Message)
	}
	if response == nil {
		return nil
	}
	if err := proto.Unmarshal(result.Response, response); err != nil {
		return fmt.Errorf("decode a result: %w", err)
	}
	return nil
}

// setEntry exists because protobuf leaves empty maps nil.
func setEntry[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

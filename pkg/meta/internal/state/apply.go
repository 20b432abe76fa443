package state

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Entry is a committed Raft entry.
type Entry struct {
	Index uint64
	Data  []byte
}

// Changes is what a batch did that the leader's loops must be told of.
type Changes struct {
	// Stripes were committed, moved, marked bad, marked dead or forgotten.
	Stripes []uint64
	// Suspects lists stripes of which a node may now hold a dead copy.
	Suspects map[string][]uint64
	// Tombstoned lists stripes of which a node has a tombstone to act on. Unlike a suspect,
	// that needs no search of its disks.
	Tombstoned map[string][]uint64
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
	db.applyMu.Lock()
	defer db.applyMu.Unlock()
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

// applyEntry applies one entry, and returns its result. A request that has been applied before
// gets its first result again, and changes nothing but the index and the clock.
func (tx *Tx) applyEntry(entry Entry) *record.Result {
	command := &record.Command{}
	tx.noteError(proto.Unmarshal(entry.Data, command))
	if command.Format > level.Newest {
		tx.noteError(NewerFormat("a Raft entry", command.Format))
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
	tx.applyUseChanges()
	if err != nil {
		result.Reason = fault.Reason(err)
		result.Message = err.Error()
	} else if response != nil {
		result.Response, err = proto.Marshal(response)
		tx.noteError(err)
	}
	if tx.configChanged {
		tx.ClusterConfig = tx.loadConfig(tx.ClusterConfig)
		tx.configChanged = false
	}
	if len(command.Request) > 0 && result.Reason != api.Reason_REASON_CONFLICT {
		tx.rememberRequest(command.Request, result)
	}
	return result
}

// dispatch runs a command, and returns its response if it has one.
func (tx *Tx) dispatch(command *record.Command) (proto.Message, error) {
	switch c := command.Change.(type) {
	case *record.Command_Found:
		tx.foundCluster(c.Found, command.Format)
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
		return nil, tx.reconfigure(c.Reshape)
	case *record.Command_ReserveMoves:
		return tx.reserveMoves(c.ReserveMoves), nil
	case *record.Command_FinishMoves:
		return tx.finishMoves(c.FinishMoves), nil
	case *record.Command_Report:
		tx.applyReport(c.Report)
	case *record.Command_Adopt:
		tx.adopt(c.Adopt)
	case *record.Command_Set:
		tx.setSetting(c.Set)
	case *record.Command_Hold:
		return nil, tx.addHold(c.Hold)
	case *record.Command_Thaw:
		tx.thaw()
	case *record.Command_Member:
		tx.setMember(c.Member)
	case *record.Command_Copy:
		return tx.copyObject(c.Copy)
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
	case *record.Command_MountPoints:
		tx.setMountPoints(c.MountPoints)
	case *record.Command_Maintenance:
		tx.setMaintenance(c.Maintenance)
	default:
		// Skipping it would leave this member's state unlike the others'.
		tx.noteError(errors.New("a Raft entry comes from a newer metaserver; upgrade this one"))
	}
	return nil, nil
}

// foundCluster begins a leader's term. It cancels the reservations of earlier leaders, and
// gives a new cluster its id, its incarnation and its level.
func (tx *Tx) foundCluster(found *record.Found, startLevel uint32) {
	if cluster := tx.Cluster(); cluster.Id == "" {
		cluster.Id = found.Cluster
		cluster.Incarnation = found.Incarnation
		tx.configChanged = true
		tx.startAtLevel(startLevel)
	}
	tx.clear(reservationsTable, nil)
}

// setMember stores a member's address and directory. A member without an address is forgotten.
func (tx *Tx) setMember(member *api.Member) {
	cluster := tx.Cluster()
	delete(cluster.Members, member.Id)
	if member.Address != "" {
		setEntry(&cluster.Members, member.Id, member)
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

// setEntry sets a key of a map, and makes the map first if it is nil, as protobuf leaves an
// empty one.
func setEntry[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

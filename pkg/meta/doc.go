// Package meta is the metaserver: one member of the Raft group that holds the
// buckets, objects, stripes, nodes and layouts. Object bytes never pass through
// it.
//
// Only the leader answers, and it alone detects failures, schedules repair and
// collects garbage.
//
// # The caller's duties
//
// Call [Start], watch [Server.Failed], and Close the server at the end, also after
// a failure. Give a member the same id and directory at every start, and give all
// the founders of a group the same peers. To go back to an earlier state, use a backup
// and [Config.Restore], not an older copy of the directory. If the majority of a group
// is lost, [BackupDir] makes a backup from a survivor's directory.
//
// # Damage
//
// A member checks every record that it reads, and the leader compares the members'
// digests. A member that finds damage, or is outvoted, stops Raft, mends itself from
// the others and joins again. One that has no others fails, and says how to recover.
//
// # Files
//
//	a member's life    server.go, run.go
//	the Raft group     admission.go, announce.go, members.go, upgrade.go
//	the leader's term  term.go, background.go, liveness.go, conditions.go, leases.go, compaction.go
//	clients' calls     objects.go, writes.go, uploads.go, accesskeys.go
//	datanodes' calls   fleet.go, garbage.go
//	operators' calls   admin.go, nodes.go, maintenance.go, layouts.go, earlierlayouts.go
//	status             status.go, warnings.go, metastatus.go, memberstatus.go
//	damage             check.go, digests.go, mend.go, mendothers.go
//	backups            backup.go, backupdir.go, backupfile.go, restore.go, rollback.go
//
// Under internal, state is the state machine, raftgroup replicates it, and heal is the
// repair loop. raftlog, metadir and boltfile keep and check a member's files, damage is
// their error, and record has the stored messages.
package meta

// Package metadir is what a metaserver's directory holds beside its database, log and
// snapshots: the lock, the stamp, what it remembers of its group, damaged files that
// were set aside, and temporary files. docs/formats.md describes them.
package metadir

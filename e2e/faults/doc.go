// Package faults is the fault run. Clients use a cluster of real processes, natively
// and over S3, while its servers are killed, frozen, cut off, failed, wiped and
// drained, its disks hang, slow down or turn read-only, its blocks rot, and a
// metaserver's files rot or are rolled back. Then the history must be linearizable,
// every object must read back, `fsck --deep` must pass, every metaserver must be sound,
// and no block may be left over.
//
// It needs Linux, root, iproute2, nftables, loop devices, e2fsprogs and the build tag
// netns:
//
//	go test -count 1 -timeout 30m -v -tags netns ./e2e/faults -seed 7 -length 5m
//
// The seed chooses the code, the faults and what each client does. How they
// interleave is up to the machine, so a seed makes a failure likelier, not certain.
// A run that fails keeps its faults, history, logs and data, and says where. Runs
// share nothing, so several may go at once. With -damage, the metaservers suffer only
// rot and rollbacks, and more of them.
package faults

// Package disks tests the built programs on real file systems that hang, turn read-only
// or are not mounted, and measures them there and on throttled disks.
//
// It needs Linux, root, loop devices, util-linux, e2fsprogs and the build tag mounts:
//
//	go test -count 1 -tags mounts ./e2e/disks
//	go test -tags mounts ./e2e/disks -run '^$' -bench Hung -benchtime 1x -count 3
//	go test -timeout 30m -tags mounts ./e2e/disks -run '^$' -bench ThrottledRepair -benchtime 1x
//
// The last also needs the blkio controller of cgroup version 1, a full clone from which to
// build the first release, and about 10 GB for temporary files.
package disks

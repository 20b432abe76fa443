// Package loopdisk gives tests ext4 file systems on loop devices, which they can freeze,
// remount, unmount and throttle. It needs Linux, root, util-linux and e2fsprogs.
//
// Whatever it makes is undone when the test ends, or when the test's process is killed.
package loopdisk

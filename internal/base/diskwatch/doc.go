// Package diskwatch notices that a disk is slow or hung, from how long its calls take.
//
// A call to a hung disk cannot be interrupted, so the goroutine that made it stays there
// until the disk recovers. A [Watcher] keeps that from spreading. It lets only so many calls
// run at once, refuses further ones once the disk is hung, and lets a caller stop waiting for
// work that it has handed to another goroutine.
//
// Time is counted in ticks, and a tick that comes late does not count. So a process that is
// starved of processor time, or stopped, does not blame its disk.
package diskwatch

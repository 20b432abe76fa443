package cli

var ballast []byte //nolint:unused // The collector counts it.

// KeepHeapRoom lets the heap grow by this much more between collections. A server
// that only passes bytes on has so little live data that it would otherwise collect
// all the time, and each collection empties the pools of buffers. The ballast is
// never touched, so it takes no memory itself.
func KeepHeapRoom(bytes int) { ballast = make([]byte, bytes) }

package boltfile

import (
	"runtime"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Options returns the bbolt options of both the state and the Raft log.
func Options(readOnly bool) *bolt.Options {
	options := &bolt.Options{
		Timeout:  time.Second,
		ReadOnly: readOnly,
		// The list of free pages is rebuilt on opening, so no commit needs it.
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType,
	}
	// A writer that must remap waits for every reader, a snapshot's included.
	// Windows would grow the file to this size.
	if runtime.GOOS != "windows" && !readOnly {
		options.InitialMmapSize = 1 << (strconv.IntSize/8 + 26)
	}
	return options
}

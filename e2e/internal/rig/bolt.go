package rig

import (
	"encoding/binary"
	"os"
)

// BoltHeader is what a bbolt file says of its latest transaction.
type BoltHeader struct {
	Transaction uint64
	// Pages counts those that have ever been used. The file is usually longer.
	Pages int64
}

// ReadBoltHeader reads a metaserver's state.db or raft.db. It takes no lock, so
// unlike bbolt it works while the server runs.
func ReadBoltHeader(path string) (latest BoltHeader, err error) {
	// Each of the first two pages has a header, and transactions write them in turn.
	const pagesOffset, transactionOffset, headerBytes = 56, 64, 72
	file, err := os.Open(path)
	if err != nil {
		return latest, err
	}
	defer file.Close()
	for page := range 2 {
		var header [headerBytes]byte
		if _, err := file.ReadAt(header[:], int64(page*os.Getpagesize())); err != nil {
			return latest, err
		}
		if transaction := binary.NativeEndian.Uint64(header[transactionOffset:]); transaction >= latest.Transaction {
			latest = BoltHeader{Transaction: transaction, Pages: int64(binary.NativeEndian.Uint64(header[pagesOffset:]))}
		}
	}
	return latest, nil
}

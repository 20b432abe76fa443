package state

import (
	"encoding/binary"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/internal/base/fault"
)

// numberKey returns a key of big-endian numbers, which sorts as they do.
func numberKey(values ...uint64) []byte { return appendNumbers(nil, values) }

// maxNameBytes leaves room for two names in one bbolt key.
const maxNameBytes = bolt.MaxKeySize / 4

// checkName refuses what cannot be part of a key. The service has stricter
// rules, but a failed write would stop every member, at every restart, so the
// state does not rely on them.
func checkName(kind, name string) error {
	if strings.Contains(name, "\x00") {
		return fault.Invalid("a %s cannot hold a zero byte", kind)
	}
	return checkLength(kind, name)
}

func checkLength(kind, name string) error {
	if name == "" || len(name) > maxNameBytes {
		return fault.Invalid("a %s cannot have %d bytes", kind, len(name))
	}
	return nil
}

// nameKey returns a key of a name, a zero byte and numbers. The name must hold no zero byte.
func nameKey(name string, values ...uint64) []byte {
	return appendNumbers(append([]byte(name), 0), values)
}

func appendNumbers(key []byte, values []uint64) []byte {
	for _, value := range values {
		key = binary.BigEndian.AppendUint64(key, value)
	}
	return key
}

// decodeNumber returns the number that a key begins with.
func decodeNumber(key []byte) uint64 { return binary.BigEndian.Uint64(key) }

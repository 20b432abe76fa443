package state

import (
	"encoding/binary"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/internal/base/fault"
)

func numbers(values ...uint64) []byte { return appendNumbers(nil, values) }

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

// named returns a key that starts with a name, which never holds a zero byte.
func named(name string, values ...uint64) []byte {
	return appendNumbers(append([]byte(name), 0), values)
}

func appendNumbers(key []byte, values []uint64) []byte {
	for _, value := range values {
		key = binary.BigEndian.AppendUint64(key, value)
	}
	return key
}

func number(key []byte) uint64 { return binary.BigEndian.Uint64(key) }

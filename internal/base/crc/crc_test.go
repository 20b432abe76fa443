package crc

import (
	"hash/crc32"
	"hash/crc64"
	"math/rand/v2"
	"testing"
)

func TestJoinedCRCsAreTheCRCOfTheJoinedBytes(t *testing.T) {
	data := make([]byte, 70_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for kind, sum := range map[Kind]func([]byte) uint64{
		IEEE:       func(b []byte) uint64 { return uint64(crc32.ChecksumIEEE(b)) },
		Castagnoli: func(b []byte) uint64 { return uint64(crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli))) },
		NVME:       func(b []byte) uint64 { return crc64.Checksum(b, crc64.MakeTable(NVME.polynomial)) },
	} {
		for _, cut := range []int{0, 1, 255, 4096, len(data) - 1, len(data)} {
			if got := kind.Join(sum(data[:cut]), sum(data[cut:]), int64(len(data)-cut)); got != sum(data) {
				t.Errorf("%x cut at %d: got %x, want %x", kind.polynomial, cut, got, sum(data))
			}
		}
	}
}

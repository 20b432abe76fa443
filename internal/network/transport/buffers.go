package transport

import (
	"slices"
	"sync"

	"google.golang.org/grpc/mem"
)

// overheadBytes lets a power of two of block bytes and the fields beside them fit
// one tier.
const overheadBytes = 4 << 10

var tierBytes = [...]int{
	4 << 10,
	16 << 10, // an HTTP/2 frame
	32<<10 + overheadBytes,
	64<<10 + overheadBytes,
	128<<10 + overheadBytes,
	256<<10 + overheadBytes,
	1<<20 + overheadBytes,
}

var buffers = new(bufferPool)

// bufferPool stands in for gRPC's, which has no tier between 32 KiB and 1 MiB
// and clears every buffer. Ours come back dirty: each user fills what it takes.
type bufferPool struct {
	tiers [len(tierBytes)]sync.Pool
}

func (p *bufferPool) Get(length int) *[]byte {
	tier, _ := slices.BinarySearch(tierBytes[:], length)
	if tier == len(tierBytes) || mem.IsBelowBufferPoolingThreshold(length) {
		return new(make([]byte, length))
	}
	if buffer, ok := p.tiers[tier].Get().(*[]byte); ok {
		*buffer = (*buffer)[:length]
		return buffer
	}
	return new(make([]byte, length, tierBytes[tier]))
}

func (p *bufferPool) Put(buffer *[]byte) {
	if tier, exact := slices.BinarySearch(tierBytes[:], cap(*buffer)); exact {
		p.tiers[tier].Put(buffer)
	}
}

package transport

import (
	"slices"
	"sync"

	"google.golang.org/grpc/mem"
)

// overheadBytes lets a power of two of block bytes and the fields beside them fit
// one tier.
const overheadBytes = 4 << 10

// tierBytes has the capacities of the pooled buffers, in rising order.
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

// bufferPool stands in for gRPC's, which has no tier between 32 KiB and 1 MiB and clears
// every buffer. This one clears none, so each user must fill what it takes.
type bufferPool struct {
	tiers [len(tierBytes)]sync.Pool
}

// Get returns a buffer of the given length, from the smallest tier that holds it. A very
// short or very long one is allocated instead.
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

// Put keeps a buffer for reuse if it has the capacity of a tier.
func (p *bufferPool) Put(buffer *[]byte) {
	if tier, exact := slices.BinarySearch(tierBytes[:], cap(*buffer)); exact {
		p.tiers[tier].Put(buffer)
	}
}

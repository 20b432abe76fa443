package leader

import (
	"context"
	"strconv"

	"google.golang.org/grpc/metadata"

	"github.com/d3store/d3store/internal/base/level"
)

// levelHeader carries the highest level that the caller supports.
const levelHeader = "d3-level"

// StateLevel makes the calls under a context state this program's level. A Conn
// does so by itself.
func StateLevel(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(ctx, levelHeader, strconv.Itoa(int(level.Newest)))
}

// CallerLevel returns the level that an incoming call states.
func CallerLevel(ctx context.Context) uint32 {
	values := metadata.ValueFromIncomingContext(ctx, levelHeader)
	if len(values) == 0 {
		return level.First
	}
	stated, err := strconv.ParseUint(values[0], 10, 32)
	if err != nil {
		return level.First
	}
	return level.Stated(uint32(stated))
}

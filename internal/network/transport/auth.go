package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var errAuth = errors.New("authentication failed")

// The reasons for a refusal, worded to make sense at either end.
var (
	errDifferentSecrets = errors.New("the client and the server have different secrets; " +
		"give both the same --secret-file (or D3_SECRET)")
	errClientHasNoSecret = errors.New("the server requires the cluster's secret and the client has none; " +
		"give the client --secret-file (or D3_SECRET)")
	errServerHasNoSecret = errors.New("the client has a secret and the server has none; " +
		"give the server the same --secret-file (or D3_SECRET), or take it from the client")
)

func authError(address string, reason error) error {
	return fmt.Errorf("%w at %s: %w", errAuth, address, reason)
}

// IsAuth reports whether a call or a Raft dial failed because of a wrong or
// missing secret. Trying the same server again will not help.
func IsAuth(err error) bool {
	if errors.Is(err, errAuth) {
		return true
	}
	return status.Code(err) == codes.Unauthenticated && strings.Contains(err.Error(), errAuth.Error())
}

// asUnauthenticated gives a call's error the code Unauthenticated if its dial was refused
// over a secret. gRPC keeps only the text of a failed dial, under a code that invites
// retries.
func asUnauthenticated(err error) error {
	if code := status.Code(err); code != codes.Unavailable && code != codes.DeadlineExceeded {
		return err
	}
	_, rest, found := strings.Cut(err.Error(), "Error while dialing: "+errAuth.Error())
	if !found {
		return err
	}
	detail, _, _ := strings.Cut(rest, `"`)
	return status.Error(codes.Unauthenticated, errAuth.Error()+detail)
}

// unaryAuthInterceptor applies asUnauthenticated to a call.
func unaryAuthInterceptor(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption,
) error {
	return asUnauthenticated(invoke(ctx, method, request, reply, conn, opts...))
}

// streamAuthInterceptor applies asUnauthenticated to the opening of a stream.
func streamAuthInterceptor(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn,
	method string, open grpc.Streamer, opts ...grpc.CallOption,
) (grpc.ClientStream, error) {
	stream, err := open(ctx, desc, conn, method, opts...)
	return stream, asUnauthenticated(err)
}

const refusalLogInterval = 10 * time.Second

// refusalLog writes at most one line each refusalLogInterval, since a refused
// client dials again every second.
type refusalLog struct {
	log *slog.Logger

	mu       sync.Mutex
	next     time.Time // when the next line may be written
	unlogged int       // refusals since the last line
}

func (r *refusalLog) record(now time.Time, from net.Addr, reason error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now.Before(r.next) {
		r.unlogged++
		return
	}
	r.log.Warn("refused a connection", "from", from.String(), "reason", reason.Error(), "unlogged", r.unlogged)
	r.next = now.Add(refusalLogInterval)
	r.unlogged = 0
}

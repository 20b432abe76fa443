package transport

import (
	"context"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"
)

// MaxMessageBytes is the largest gRPC message, sent or received.
const MaxMessageBytes = 64 << 20

const (
	// Fixed windows bound what a slow reader makes us hold: gRPC's own grow.
	streamWindowBytes     = 512 << 10
	connectionWindowBytes = 16 << 20
	readBufferBytes       = 128 << 10
	writeBufferBytes      = 257 << 10 // a message of block bytes with its framing, in one system call
	maxStreams            = 1024      // on one connection; further ones wait
	maxHeaderBytes        = 16 << 10  // of one call; gRPC's own bound is 16 MiB

	connectTimeout   = 3 * time.Second
	handshakeTimeout = 5 * time.Second
	minBackoff       = 50 * time.Millisecond
	maxBackoff       = time.Second
	idleTimeout      = 5 * time.Minute

	pingInterval = 10 * time.Second // the shortest that a gRPC client allows
	pingTimeout  = 10 * time.Second
)

func serverOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(codec{}),
		experimental.BufferPool(buffers),
		grpc.MaxRecvMsgSize(MaxMessageBytes),
		grpc.MaxSendMsgSize(MaxMessageBytes),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.StaticStreamWindowSize(streamWindowBytes),
		grpc.StaticConnWindowSize(connectionWindowBytes),
		grpc.ReadBufferSize(readBufferBytes),
		grpc.WriteBufferSize(writeBufferBytes),
		grpc.ConnectionTimeout(handshakeTimeout),
		// Our clients drop an idle connection first, so no call of theirs races with this.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingInterval, Timeout: pingTimeout, MaxConnectionIdle: 2 * idleTimeout}),
		// The default policy drops a client that pings as often as ours do.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingInterval / 2, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	}
}

func dialOptions(address string, secrets *Secrets) []grpc.DialOption {
	const jitter = 0.2
	return []grpc.DialOption{
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return dial(ctx, address, protocolGRPC, secrets)
		}),
		// The dialer has already done TLS, the same way as for Raft.
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithNoProxy(),
		grpc.WithChainUnaryInterceptor(unaryAuthInterceptor),
		grpc.WithChainStreamInterceptor(streamAuthInterceptor),
		grpc.WithDefaultCallOptions(
			grpc.ForceCodecV2(codec{}),
			grpc.MaxCallRecvMsgSize(MaxMessageBytes),
			grpc.MaxCallSendMsgSize(MaxMessageBytes),
		),
		experimental.WithBufferPool(buffers),
		grpc.WithStaticStreamWindowSize(streamWindowBytes),
		grpc.WithStaticConnWindowSize(connectionWindowBytes),
		grpc.WithReadBufferSize(readBufferBytes),
		grpc.WithWriteBufferSize(writeBufferBytes),
		grpc.WithIdleTimeout(idleTimeout),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval, Timeout: pingTimeout, PermitWithoutStream: true}),
		grpc.WithConnectParams(grpc.ConnectParams{
			MinConnectTimeout: connectTimeout,
			// Jitter is added after the cap, so leave room for it.
			Backoff: backoff.Config{BaseDelay: minBackoff, Multiplier: 2, Jitter: jitter, MaxDelay: maxBackoff * (100 - 100*jitter) / 100},
		}),
	}
}

package observe

import (
	"context"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
)

// From a cached read to a large block on a throttled link.
var latencyBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60}

// requests counts gRPC calls. Interceptors run only for registered methods, so
// a caller cannot invent label values.
type requests struct {
	count   *prometheus.CounterVec
	seconds *prometheus.HistogramVec
}

func newRequests() *requests {
	return &requests{
		count: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "requests_total",
			Help: "Finished gRPC calls, by method and status code.",
		}, []string{"method", "code"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    prefix + "request_seconds",
			Help:    "How long gRPC calls took; for a stream, from its start to its end.",
			Buckets: latencyBuckets,
		}, []string{"method"}),
	}
}

// ServerOptions makes a gRPC server count and time its calls.
func (m *Monitor) ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(m.requests.call),
		grpc.ChainStreamInterceptor(m.requests.stream),
	}
}

func (r *requests) call(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	start := time.Now()
	response, err := handle(ctx, request)
	r.note(info.FullMethod, start, err)
	return response, err
}

func (r *requests) stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	start := time.Now()
	err := handle(server, stream)
	r.note(info.FullMethod, start, err)
	return err
}

func (r *requests) note(fullMethod string, start time.Time, err error) {
	// "/d3store.v1.Admin/Status" becomes "Admin/Status".
	method := fullMethod[strings.LastIndexByte(fullMethod, '.')+1:]
	// gRPC reports a bare context error to the caller under its own code.
	s, ok := status.FromError(err)
	if !ok {
		s = status.FromContextError(err)
	}
	r.count.WithLabelValues(method, s.Code().String()).Inc()
	r.seconds.WithLabelValues(method).Observe(time.Since(start).Seconds())
}

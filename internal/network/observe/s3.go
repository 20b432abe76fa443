package observe

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// S3 counts a gateway's requests.
type S3 struct {
	count          *prometheus.CounterVec
	seconds        *prometheus.HistogramVec
	received, sent prometheus.Counter
}

// S3 adds a gateway's metrics. Call it at most once.
func (m *Monitor) S3() *S3 {
	s := &S3{
		count: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "s3_requests_total",
			Help: "Finished S3 requests, by operation and HTTP status.",
		}, []string{"operation", "status"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    prefix + "s3_request_seconds",
			Help:    "How long S3 requests took, with their bodies.",
			Buckets: latencyBuckets,
		}, []string{"operation"}),
		received: prometheus.NewCounter(prometheus.CounterOpts{Name: prefix + "s3_received_bytes_total", Help: "Bytes of request bodies."}),
		sent:     prometheus.NewCounter(prometheus.CounterOpts{Name: prefix + "s3_sent_bytes_total", Help: "Bytes of objects sent."}),
	}
	m.registry.MustRegister(s.count, s.seconds, s.received, s.sent)
	return s
}

// Note counts one request. The operation must come from a fixed set.
func (s *S3) Note(operation string, status int, took time.Duration, received, sent int64) {
	s.count.WithLabelValues(operation, strconv.Itoa(status)).Inc()
	s.seconds.WithLabelValues(operation).Observe(took.Seconds())
	s.received.Add(float64(received))
	s.sent.Add(float64(sent))
}

package observe

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/observe/page"
)

// The port is unauthenticated, so what a caller can make us hold is bounded.
const (
	maxConnections = 256
	maxScrapes     = 8
	maxHeaderBytes = 16 << 10
	readTimeout    = 5 * time.Second
	writeTimeout   = 15 * time.Second
	idleTimeout    = 30 * time.Second
)

const prefix = "d3store_"

// Monitor holds one server's metrics. Each has a registry of its own, so many
// can live in one process.
type Monitor struct {
	registry *prometheus.Registry
	requests *requests
	mux      *http.ServeMux

	// lifetime ends at Close, and with it any wait for the cluster's status.
	lifetime context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex
	server  *http.Server
	address string
	serving sync.WaitGroup
}

// New returns a Monitor that is not yet listening.
func New() *Monitor {
	m := &Monitor{registry: prometheus.NewRegistry(), requests: newRequests(), mux: http.NewServeMux()}
	m.lifetime, m.cancel = context.WithCancel(context.Background())
	m.registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		m.requests.count,
		m.requests.seconds,
	)
	return m
}

// Gauge exports value as d3store_<name>. It is called on every scrape, from any
// goroutine. A name used twice panics.
func (m *Monitor) Gauge(name, help string, value func() float64) {
	m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, value))
}

// Counter is Gauge for a value that never falls.
func (m *Monitor) Counter(name, help string, value func() float64) {
	m.registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: prefix + name, Help: help}, value))
}

// WatchCluster adds the status page and, while leading is true, the cluster's
// metrics. status must work on any member and return when its context ends. Its
// result is shared between callers, so it must not change afterwards. Call
// WatchCluster at most once.
func (m *Monitor) WatchCluster(status func(context.Context) (*api.StatusResponse, error), leading func() bool) {
	cache := &statusCache{lifetime: m.lifetime, fetch: status, now: time.Now}
	m.registry.MustRegister(&clusterCollector{status: cache.get, leading: leading})
	m.mux.Handle("GET /", page.Handler(cache.get))
}

// Listen serves on address in the background. ready says why the server cannot
// do its work, or returns nil; it must not block for long.
func (m *Monitor) Listen(address string, ready func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.server != nil || m.lifetime.Err() != nil {
		return errors.New("a monitor listens only once")
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("open the HTTP port: %w; give --http a free HOST:PORT of this machine", err)
	}
	m.mux.Handle("GET /healthz", healthHandler(nil))
	m.mux.Handle("GET /readyz", healthHandler(ready))
	m.mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes,
		// One bad series must not hide the rest just when they are needed.
		ErrorHandling: promhttp.ContinueOnError,
	}))
	m.address = l.Addr().String()
	m.server = &http.Server{
		Handler:           m.mux,
		ReadHeaderTimeout: readTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
	}
	// Serve outlasts errors that pass, so it ends only at Close.
	m.serving.Go(func() { _ = m.server.Serve(netutil.LimitListener(l, maxConnections)) })
	return nil
}

// Address returns the HOST:PORT being served, or "" if there is none.
func (m *Monitor) Address() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.address
}

// Close shuts the port. It may be called more than once, and without Listen.
func (m *Monitor) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cancel()
	if m.server != nil {
		_ = m.server.Close()
	}
	m.serving.Wait()
	m.address = ""
}

// healthHandler answers 200, or 503 with the error that problem returns. A nil problem
// is always healthy.
func healthHandler(problem func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if problem != nil {
			if err := problem(); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
		}
		fmt.Fprintln(w, "ok")
	}
}

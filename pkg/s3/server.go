package s3

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/d3store/d3store/internal/network/observe"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

const (
	maxConnections = 8192
	maxHeaderBytes = 32 << 10
	// stallLimit is how long a client may take to send its headers or minBytesPerStall of a
	// body, or to take one write of an answer.
	stallLimit   = 30 * time.Second
	idleTimeout  = 2 * time.Minute
	stopGrace    = 5 * time.Second
	readyTimeout = 3 * time.Second
)

// Config describes one gateway.
type Config struct {
	Listen string
	// Meta has the metaservers' addresses.
	Meta []string
	// Secret holds the cluster's secrets, one a line. Without one, Listen must
	// be a loopback address or Insecure must be set.
	Secret   string
	Insecure bool
	// TLSCert and TLSKey name PEM files, and turn HTTPS on. They are read again
	// every minute.
	TLSCert, TLSKey string
	// Domains are the names under which BUCKET.DOMAIN addresses a bucket.
	// localhost is always one.
	Domains []string
	// MaxTransfers bounds the objects over 1 MiB that move at once, and so the
	// gateway's memory. 0 is 32.
	MaxTransfers int
	// HTTP is where to serve health and metrics; empty is nowhere.
	HTTP string
	// Log may be nil.
	Log *slog.Logger
}

// Server is a running gateway.
type Server struct {
	store   *client.Client
	keys    *keyCache
	memory  *memoryLimiter
	domains []string
	log     *slog.Logger
	monitor *observe.Monitor
	metrics *observe.S3

	url     string
	http    *http.Server
	running sync.WaitGroup
	failed  chan error
	close   func() error
}

// Start returns once the gateway listens. The cluster need not be up yet.
func Start(config Config) (*Server, error) {
	s := &Server{
		log:     cmp.Or(config.Log, slog.New(slog.DiscardHandler)),
		monitor: observe.New(),
		memory:  newMemoryLimiter(cmp.Or(config.MaxTransfers, defaultTransfers)),
		failed:  make(chan error, 1),
	}
	s.metrics = s.monitor.S3()
	s.close = sync.OnceValue(s.shutDown)
	if err := s.start(config); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) start(config Config) (err error) {
	if config.MaxTransfers < 0 {
		return errors.New("--max-transfers must be at least 1")
	}
	s.domains, err = parseDomains(config.Domains)
	if err != nil {
		return err
	}
	s.store, err = client.New(client.Config{Meta: config.Meta, Secret: config.Secret})
	if err != nil {
		return err
	}
	s.keys = newKeyCache(s.store)
	if config.HTTP != "" {
		if err := s.monitor.Listen(config.HTTP, s.ready); err != nil {
			return err
		}
	}
	listener, err := s.listen(config)
	if err != nil {
		return err
	}
	s.http = &http.Server{
		// No mux: it would clean paths, and a/../b is a key of its own.
		Handler: http.HandlerFunc(s.serve), ReadHeaderTimeout: stallLimit, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug), DisableGeneralOptionsHandler: true,
	}
	s.running.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.failed <- fmt.Errorf("serve %s: %w", s.url, err)
		}
	})
	s.log.Info("listening", "url", s.url)
	return nil
}

// listen opens the S3 port, with TLS if there is a certificate.
func (s *Server) listen(config Config) (net.Listener, error) {
	secrets, err := transport.ParseSecrets(config.Secret)
	if err != nil {
		return nil, err
	}
	certificate, err := loadCertificate(config.TLSCert, config.TLSKey, s.log)
	if err != nil {
		return nil, err
	}
	listener, err := transport.Listen(config.Listen, secrets, config.Insecure)
	if err != nil {
		return nil, err
	}
	listener = netutil.LimitListener(listener, maxConnections)
	s.url = "http://" + listener.Addr().String()
	if certificate == nil {
		return listener, nil
	}
	s.url = "https://" + listener.Addr().String()
	return tls.NewListener(listener, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: certificate.get}), nil
}

// parseDomains normalizes the names given with --domain, and adds localhost.
func parseDomains(given []string) ([]string, error) {
	var domains []string
	for _, text := range given {
		domain := strings.Trim(strings.ToLower(strings.TrimSpace(text)), "*.")
		if domain == "" || strings.ContainsAny(domain, ":/ ") {
			return nil, fmt.Errorf("%q is not a domain; write it like s3.example.org, with no scheme or port", text)
		}
		domains = append(domains, domain)
	}
	return append(domains, "localhost"), nil
}

// ready is the readiness check: it fails unless a metaserver leader answers.
func (s *Server) ready() error {
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	defer cancel()
	// Asking for a key that cannot exist is the cheapest read there is.
	if _, err := s.store.AccessKey(ctx, "-"); !errors.Is(err, client.ErrNoAccessKey) {
		return errors.New("not in touch with a metaserver leader")
	}
	return nil
}

// URL returns the endpoint that the gateway listens on.
func (s *Server) URL() string { return s.url }

// HTTPAddress returns where health and metrics are served, or "".
func (s *Server) HTTPAddress() string { return s.monitor.Address() }

// Failed delivers an error that the gateway cannot go on from. Close it then.
func (s *Server) Failed() <-chan error { return s.failed }

// Close stops the gateway. Running requests get a few seconds to end.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() (err error) {
	if s.http != nil {
		ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
		defer cancel()
		if s.http.Shutdown(ctx) != nil {
			err = s.http.Close()
		}
	}
	s.running.Wait()
	s.monitor.Close()
	if s.store != nil {
		err = errors.Join(err, s.store.Close())
	}
	return err
}

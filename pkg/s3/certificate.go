package s3

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const reloadEvery = time.Minute

// certificate is the TLS certificate. It is read from its files again every minute, so
// that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu     sync.Mutex
	loaded *tls.Certificate
	tried  time.Time
}

// loadCertificate reads a certificate and its key. It returns nil if neither file is
// named.
func loadCertificate(certFile, keyFile string, log *slog.Logger) (*certificate, error) {
	if (certFile == "") != (keyFile == "") {
		return nil, errors.New("HTTPS needs both --tls-cert and --tls-key")
	}
	if certFile == "" {
		return nil, nil
	}
	c := &certificate{certFile: certFile, keyFile: keyFile, log: log}
	return c, c.load()
}

func (c *certificate) load() error {
	c.tried = time.Now()
	loaded, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("load the certificate: %w; --tls-cert and --tls-key each take a PEM file", err)
	}
	c.loaded = &loaded
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.tried) > reloadEvery {
		if err := c.load(); err != nil {
			c.log.Warn("keeping the old certificate", "error", err)
		}
	}
	return c.loaded, nil
}

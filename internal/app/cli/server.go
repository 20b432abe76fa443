package cli

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strings"

	"github.com/spf13/pflag"
)

// ServerFlags are the flags that every server takes.
type ServerFlags struct {
	Listen, Advertise, HTTP string
	Insecure                bool
	Secret                  Secret
	Logging                 Logging
}

// AddFlags adds the flags, for a server whose default ports are those given.
func (s *ServerFlags) AddFlags(flags *pflag.FlagSet, port, httpPort string) {
	flags.Var(Listen(&s.Listen, "127.0.0.1:"+port, port), "listen", "address to listen on")
	flags.Var(Listen(&s.HTTP, "", httpPort), "http", "address for health checks and metrics; off unless given")
	flags.BoolVar(&s.Insecure, "insecure", false, "listen beyond loopback with no secret, open to anyone")
	s.Secret.AddFlag(flags)
	s.Logging.AddFlag(flags, "info")
}

// AddAdvertise adds the flag of a server that other servers dial.
func (s *ServerFlags) AddAdvertise(flags *pflag.FlagSet) {
	flags.StringVar(&s.Advertise, "advertise", "", "`HOST:PORT` that others dial, if not the listen address")
}

// Logging is the --log-level flag.
type Logging struct{ level slog.Level }

// AddFlag adds --log-level.
func (l *Logging) AddFlag(flags *pflag.FlagSet, initial string) {
	flags.Var(Value(&l.level, "LEVEL", initial, parseLevel), "log-level", "debug, info, warn or error")
}

// Logger returns a logger that writes lines of text to w.
func (l *Logging) Logger(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: l.level}))
}

func parseLevel(text string) (slog.Level, error) {
	switch strings.ToLower(trim(text)) {
	case "debug":
		return slog.LevelDebug, nil
	case "info":
		return slog.LevelInfo, nil
	case "warn", "warning":
		return slog.LevelWarn, nil
	case "error":
		return slog.LevelError, nil
	}
	return 0, errors.New("use debug, info, warn or error")
}

// Server is a server that has started.
type Server interface {
	Failed() <-chan error
	Close() error
}

// Serve starts a server and runs it until it fails or ctx ends. Being told to
// stop is no error, even while the server is still starting.
func Serve[S Server](ctx context.Context, log *slog.Logger, start func() (S, error)) error {
	server, err := start()
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	select {
	case <-ctx.Done():
		log.Info("stopping")
	case err = <-server.Failed():
	}
	return errors.Join(err, server.Close())
}

package raftgroup

import (
	"context"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const repeatAfter = 30 * time.Second

// newLogger sends Raft's log to ours.
func newLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&logSink{log: log, last: map[string]time.Time{}})
	return logger
}

// logSink says each warning once in a while: Raft repeats them many times a second
// while a member is down.
type logSink struct {
	log  *slog.Logger
	mu   sync.Mutex
	last map[string]time.Time // by message, of which Raft has a fixed set
}

func (s *logSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	ours := slog.LevelDebug
	if level >= hclog.Warn && !strings.HasPrefix(message, "unable to get address") && s.due(message) {
		ours = slog.LevelWarn
	}
	s.log.Log(context.Background(), ours, "raft: "+message, args...)
}

func (s *logSink) due(message string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last, ok := s.last[message]; ok && time.Since(last) < repeatAfter {
		return false
	}
	s.last[message] = time.Now()
	return true
}

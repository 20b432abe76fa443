package heal

import (
	"time"

	"github.com/d3store/d3store/internal/base/stripeinfo"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = 30 * time.Second
	// After this many failures a plan's targets are avoided: the same plan would
	// meet the same one-way partition or sick disk again.
	failuresBeforeAvoiding = 2
)

// retryState is a stripe's run of failed attempts.
type retryState struct {
	failures int
	retryAt  time.Time // zero once it has passed
	targets  []string
	err      error
}

// isDelayed reports whether the stripe must still wait for its next attempt. s may be nil.
func (s *retryState) isDelayed() bool { return s != nil && !s.retryAt.IsZero() }

// avoid returns the targets that the next plan should keep off. s may be nil.
func (s *retryState) avoid() []string {
	if s == nil || s.failures < failuresBeforeAvoiding {
		return nil
	}
	return s.targets
}

// noteFailure delays the next attempt at a failed job's stripe.
func (h *Healer) noteFailure(j *job) {
	s := h.retries[j.stripe.Id]
	if s == nil {
		s = &retryState{}
		h.retries[j.stripe.Id] = s
	}
	s.retryAt = time.Now().Add(min(firstRetry<<min(s.failures, 10), lastRetry))
	s.failures++
	s.targets = j.targets()
	s.err = j.err
	// One failure is expected of every job that a dying node was part of.
	if s.failures == 2*failuresBeforeAvoiding {
		h.log.Warn("work on a stripe keeps failing", "stripe", stripeinfo.FormatID(j.stripe.Id), "error", j.err)
	}
}

// retryDelayed has the survey look again at the stripes whose delay has passed.
func (h *Healer) retryDelayed() {
	now := time.Now()
	for id, s := range h.retries {
		if s.isDelayed() && now.After(s.retryAt) {
			s.retryAt = time.Time{}
			h.survey.changed = append(h.survey.changed, id)
		}
	}
}

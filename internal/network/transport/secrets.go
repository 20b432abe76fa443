package transport

import (
	"crypto/rand"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	minSecretLength = 16
	maxSecrets      = 8 // each adds a certificate to every handshake
	redacted        = "[secret]"
)

var commentPattern = regexp.MustCompile(`(^|\s)#.*`)

// Secrets proves membership of a cluster. A nil *Secrets means no TLS. It keeps
// only keys derived from the secrets, and prints none of them.
type Secrets struct {
	config *tls.Config
}

// NewSecret returns a new secret of 256 random bits.
func NewSecret() string {
	var random [32]byte
	_, _ = rand.Read(random[:]) // documented never to fail
	return hex.EncodeToString(random[:])
}

// ParseSecrets reads secrets separated by lines or commas. A # at the start of
// a line or after a space begins a comment. Text with no secret gives nil.
// Errors never quote the text.
func ParseSecrets(text string) (*Secrets, error) {
	var secrets []string
	text = strings.ReplaceAll(text, "\ufeff", "") // Some editors add a byte order mark.
	for i, line := range strings.Split(text, "\n") {
		line = commentPattern.ReplaceAllString(line, "")
		for secret := range strings.SplitSeq(line, ",") {
			secret = strings.TrimSpace(secret)
			switch {
			case secret == "" || slices.Contains(secrets, secret):
				continue
			case !utf8.ValidString(secret) || strings.ContainsFunc(secret, unicode.IsControl):
				return nil, fmt.Errorf("the secret on line %d is not plain text; save it as UTF-8, or make one with `d3ctl secret`", i+1)
			case utf8.RuneCountInString(secret) < minSecretLength:
				return nil, fmt.Errorf("the secret on line %d is too short: it needs %d characters or more; make one with `d3ctl secret`",
					i+1, minSecretLength)
			case len(secrets) == maxSecrets:
				return nil, fmt.Errorf("there are more than %d secrets; drop the old ones", maxSecrets)
			}
			secrets = append(secrets, secret)
		}
	}
	if len(secrets) == 0 {
		return nil, nil
	}
	config, err := newTLSConfig(secrets)
	if err != nil {
		return nil, fmt.Errorf("derive keys from the secret: %w", err)
	}
	return &Secrets{config: config}, nil
}

// Format hides the keys from every fmt verb.
func (Secrets) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue hides the keys from slog.
func (s *Secrets) LogValue() slog.Value {
	if s == nil {
		return slog.StringValue("none")
	}
	return slog.StringValue(redacted)
}

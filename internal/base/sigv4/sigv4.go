package sigv4

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Names that the protocol fixes.
const (
	Algorithm       = "AWS4-HMAC-SHA256"
	TimeFormat      = "20060102T150405Z"
	UnsignedPayload = "UNSIGNED-PAYLOAD"
	// EmptySHA256 is the hash of no bytes.
	EmptySHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
)

// Scope is what a signing key is good for.
type Scope struct{ Date, Region string }

func (s Scope) String() string { return s.Date + "/" + s.Region + "/s3/aws4_request" }

// Signer signs for one request.
type Signer struct {
	key  []byte
	head string // the lines that follow the algorithm in every string to sign
}

// Key derives the signing key of a secret.
func (s Scope) Key(secret string) []byte {
	key := []byte("AWS4" + secret)
	for _, part := range []string{s.Date, s.Region, "s3", "aws4_request"} {
		key = mac(key, part)
	}
	return key
}

// NewSigner returns the signer of a request made at a time. key is the Key of the scope.
func NewSigner(key []byte, scope Scope, at time.Time) Signer {
	return Signer{key: key, head: "\n" + at.UTC().Format(TimeFormat) + "\n" + scope.String() + "\n"}
}

// StringToSign returns what Request signs.
func (s Signer) StringToSign(canonical string) string {
	sum := sha256.Sum256([]byte(canonical))
	return Algorithm + s.head + hex.EncodeToString(sum[:])
}

// Request returns the signature of a canonical request.
func (s Signer) Request(canonical string) string { return s.sign(s.StringToSign(canonical)) }

// Chunk returns the signature of a chunk of a body, given the signature before it.
func (s Signer) Chunk(previous string, sha256 []byte) string {
	return s.sign(Algorithm + "-PAYLOAD" + s.head + previous + "\n" + EmptySHA256 + "\n" + hex.EncodeToString(sha256))
}

// Trailer is Chunk for the headers that follow the last chunk.
func (s Signer) Trailer(previous string, sha256 []byte) string {
	return s.sign(Algorithm + "-TRAILER" + s.head + previous + "\n" + hex.EncodeToString(sha256))
}

func (s Signer) sign(text string) string { return hex.EncodeToString(mac(s.key, text)) }

// Equal compares signatures in constant time.
func Equal(a, b string) bool { return hmac.Equal([]byte(a), []byte(b)) }

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

// Request is the parts of a request that are signed.
type Request struct {
	Method string
	// Path is encoded, as by EscapePath.
	Path   string
	Query  url.Values
	Host   string
	Header http.Header
	// Signed has the names of the signed headers, in lower case and in order.
	Signed  []string
	Payload string
}

// Canonical returns the canonical request.
func (r Request) Canonical() string {
	var b strings.Builder
	b.Grow(512)
	b.WriteString(r.Method + "\n" + r.Path + "\n" + canonicalQuery(r.Query) + "\n")
	for _, name := range r.Signed {
		values := r.Header.Values(name)
		if name == "host" {
			values = []string{r.Host}
		}
		b.WriteString(name + ":")
		for i, value := range values {
			if i > 0 {
				b.WriteByte(',')
			}
			b.WriteString(strings.Join(strings.FieldsFunc(value, func(r rune) bool {
				return r == ' ' || r == '\t'
			}), " "))
		}
		b.WriteByte('\n')
	}
	b.WriteString("\n" + strings.Join(r.Signed, ";") + "\n" + r.Payload)
	return b.String()
}

func canonicalQuery(query url.Values) string {
	var pairs [][2]string
	for name, values := range query {
		for _, value := range values {
			if name != "X-Amz-Signature" {
				pairs = append(pairs, [2]string{escape(name, false), escape(value, false)})
			}
		}
	}
	slices.SortFunc(pairs, func(a, b [2]string) int {
		return cmp.Or(strings.Compare(a[0], b[0]), strings.Compare(a[1], b[1]))
	})
	joined := make([]string, len(pairs))
	for i, pair := range pairs {
		joined[i] = pair[0] + "=" + pair[1]
	}
	return strings.Join(joined, "&")
}

// EscapePath encodes every byte but the unreserved ones and the slash.
func EscapePath(path string) string { return escape(path, true) }

func escape(text string, keepSlash bool) string {
	const digits = "0123456789ABCDEF"
	escaped := make([]byte, 0, len(text))
	for _, c := range []byte(text) {
		if isUnreserved(c) || c == '/' && keepSlash {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', digits[c>>4], digits[c&15])
		}
	}
	return string(escaped)
}

// isUnreserved reports whether a byte stands for itself in a URL, by RFC 3986.
func isUnreserved(c byte) bool {
	isLetter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	isDigit := '0' <= c && c <= '9'
	return isLetter || isDigit || c == '-' || c == '_' || c == '.' || c == '~'
}

// Sign signs a request to be sent, with its host and every x-amz- header. It
// returns what a chunked body goes on from.
func Sign(r *http.Request, id, secret, payload string, at time.Time) (signer Signer, signature string) {
	r.Header.Set("X-Amz-Date", at.UTC().Format(TimeFormat))
	r.Header.Set("X-Amz-Content-Sha256", payload)
	signed := []string{"host"}
	for name := range r.Header {
		name = strings.ToLower(name)
		if strings.HasPrefix(name, "x-amz-") {
			signed = append(signed, name)
		}
	}
	slices.Sort(signed)
	scope := Scope{Date: at.UTC().Format("20060102"), Region: "us-east-1"}
	signer = NewSigner(scope.Key(secret), scope, at)
	request := Request{
		Method:  r.Method,
		Path:    EscapePath(r.URL.Path),
		Query:   r.URL.Query(),
		Host:    r.Host,
		Header:  r.Header,
		Signed:  signed,
		Payload: payload,
	}
	signature = signer.Request(request.Canonical())
	r.Header.Set("Authorization", fmt.Sprintf("%s Credential=%s/%s, SignedHeaders=%s, Signature=%s", Algorithm, id, scope, strings.Join(signed, ";"), signature))
	return signer, signature
}

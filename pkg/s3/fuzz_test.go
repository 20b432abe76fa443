package s3

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/big"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go/encoding/httpbinding"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/s3/internal/chunked"
)

var signedAt = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

// spliced puts other bytes in the place of some.
func spliced(wire []byte, at uint16, cut uint8, other []byte) []byte {
	from := int(at) % (len(wire) + 1)
	return slices.Concat(wire[:from], other, wire[min(from+int(cut), len(wire)):])
}

// FuzzSignature has the AWS SDK sign a request, in its headers or its query. The
// gateway must accept it. Once changed on the way, it must be refused, or else
// still ask for the same.
func FuzzSignature(f *testing.F) {
	for _, presigned := range []bool{false, true} {
		f.Add("k", "", "", presigned, uint16(0), uint8(3), []byte("DELETE"))
		f.Add("a b/../ü+%41?", "x=y&z; +", "two  spaces", presigned, uint16(8), uint8(0), []byte("/"))
		for at := uint16(10); at < 500; at += 35 {
			f.Add("k", "p", "v", presigned, at, uint8(1), []byte("\r\nX-Amz-Acl: "))
		}
	}
	credentials := aws.Credentials{AccessKeyID: "id", SecretAccessKey: "secret"}
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping, o.DisableHeaderHoisting = true, true })
	server := &Server{keys: newKeyCache(nil)}
	server.keys.cached["id"] = &cachedKey{AccessKey: client.AccessKey{Secret: "secret"}, fetched: time.Now().AddDate(1, 0, 0)}
	f.Fuzz(func(t *testing.T, key, prefix, value string, presigned bool, at uint16, cut uint8, other []byte) {
		// The SDKs disagree on whether tabs and wide spaces are blank.
		if !utf8.ValidString(key) || strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) || unicode.IsSpace(r) && r != ' ' }) {
			return
		}
		path, query := "/b/"+key, url.Values{"prefix": {prefix}, "X-Amz-Expires": {"60"}}
		out := &http.Request{Method: http.MethodPut, Host: "gateway", Header: http.Header{"X-Amz-Meta-A": {value}}}
		out.URL = &url.URL{Scheme: "http", Host: out.Host, Path: path, RawPath: httpbinding.EscapePath(path, false), RawQuery: query.Encode()}
		var err error
		if presigned {
			var signed string
			signed, _, err = signer.PresignHTTP(t.Context(), credentials, out, sigv4.UnsignedPayload, "s3", "any", signedAt)
			_, out.URL.RawQuery, _ = strings.Cut(signed, "?")
		} else {
			out.Header.Set("X-Amz-Content-Sha256", sigv4.EmptySHA256)
			err = signer.SignHTTP(t.Context(), credentials, out, sigv4.EmptySHA256, "s3", "any", signedAt)
		}
		var wire bytes.Buffer
		if err := errors.Join(err, out.Write(&wire)); err != nil {
			t.Fatal(err)
		}
		sent, err := server.hear(wire.Bytes(), signedAt)
		if err != nil || sent.key != key || sent.query.Get("prefix") != prefix {
			t.Fatalf("%s: %v", wire.Bytes(), err)
		}
		changed := spliced(wire.Bytes(), at, cut, other)
		if got, err := server.hear(changed, signedAt); err == nil && got.asksFor(presigned) != sent.asksFor(presigned) {
			t.Fatalf("%s is accepted as\n%s\nbut what was signed is\n%s", changed, got.asksFor(presigned), sent.asksFor(presigned))
		}
		if _, err := server.hear(changed, signedAt.Add(maxSkew+time.Second)); err == nil {
			t.Fatalf("%s is accepted too late", changed)
		}
	})
}

// hear takes a request as far as its authentication.
func (s *Server) hear(wire []byte, now time.Time) (*request, error) {
	in, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(wire)))
	if err != nil {
		return nil, err
	}
	// net/http's server refuses such a host before any handler runs, but ReadRequest does not.
	if strings.ContainsFunc(in.Host, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("malformed Host header")
	}
	r := &request{Server: s, in: in}
	if err := r.parse(); err != nil {
		return nil, err
	}
	// There is no cluster to ask for other keys.
	if claim, _, err := r.readClaim(now); err == nil && s.keys.cached[claim.ID] == nil {
		return nil, client.ErrNoAccessKey
	}
	return r, r.authenticate(now)
}

// asksFor returns all that a signature vouches for.
func (r *request) asksFor(presigned bool) string {
	query, headers := maps.Clone(r.query), map[string][]string{}
	for name, values := range r.in.Header {
		// An empty header is signed just as an absent one is.
		if words := strings.Fields(strings.Join(values, ",")); isAmz(name) && len(words) > 0 {
			headers[name] = words
		}
	}
	// These two say how the request is signed, and not what it asks.
	for _, name := range []string{"X-Amz-Signature", "X-Amz-Content-Sha256"} {
		delete(headers, name)
	}
	delete(query, "X-Amz-Signature")
	payload := r.payload
	if presigned {
		payload = ""
	}
	return fmt.Sprintf("%q %q %q %q %q %q %q", r.in.Method, r.in.Host, r.bucket, r.key, query, headers, payload)
}

// FuzzChunksAndRanges covers the two ways in which a request picks out bytes. An
// aws-chunked body must read back. Once changed, it must be refused if it is signed,
// and otherwise agree with a plain reading. So must a Range header.
func FuzzChunksAndRanges(f *testing.F) {
	for i, header := range []string{"bytes=0-4", "bytes=5-", "bytes=-3", "bytes=-0", "bytes=3-2", "bytes=0-1,3-4", "Bytes= 1 - 99999999999999999999", "bytes=10-"} {
		for _, signed := range []bool{false, true} {
			f.Add([]byte("0123456789"), uint8(i), signed, uint16(7*i), uint8(i%3), []byte("0\r\n"), header, uint64(10))
		}
	}
	f.Add([]byte{}, uint8(0), false, uint16(0), uint8(1), []byte("3fffffffffffffff"), "bytes=-1", uint64(0))
	scope := sigv4.Scope{Date: "20260102", Region: "any"}
	chain := sigv4.NewSigner(scope.Key("secret"), scope, signedAt)
	f.Fuzz(func(t *testing.T, data []byte, chunkBytes uint8, signed bool, at uint16, cut uint8, other []byte, header string, size uint64) {
		checkRange(t, header, int64(size>>1))
		var signer *sigv4.Signer
		if signed {
			signer = &chain
		}
		read := func(wire []byte) ([]byte, map[string]string, error) {
			r := chunked.NewReader(bytes.NewReader(wire), signer, "seed")
			got, err := io.ReadAll(r)
			return got, r.Trailer, err
		}
		wire, trailer := inChunks(data, max(int(chunkBytes)+1, len(data)/16), signer), map[string]string{"name": "value"}
		if got, gotTrailer, err := read(wire); err != nil || !bytes.Equal(got, data) || !maps.Equal(gotTrailer, trailer) {
			t.Fatalf("%q is read as %q, %v, %v", wire, got, gotTrailer, err)
		}
		wire = spliced(wire, at, cut, other)
		got, gotTrailer, err := read(wire)
		if !signed {
			data, trailer = plainlyUnframed(wire), gotTrailer
		}
		// A trailer that is left out altogether is for the body's reader to miss.
		if err == nil && (data == nil && !signed || !bytes.Equal(got, data) || len(gotTrailer) > 0 && !maps.Equal(gotTrailer, trailer)) {
			t.Fatalf("%q is read as %q, %v; want %q", wire, got, gotTrailer, data)
		}
	})
}

func inChunks(data []byte, chunkBytes int, signer *sigv4.Signer) (wire []byte) {
	signature := "seed"
	for _, chunk := range append(slices.Collect(slices.Chunk(data, chunkBytes)), nil) {
		if wire = fmt.Appendf(wire, "%x", len(chunk)); signer != nil {
			sum := sha256.Sum256(chunk)
			signature = signer.Chunk(signature, sum[:])
			wire = append(wire, ";chunk-signature="+signature...)
		}
		if wire = append(wire, "\r\n"...); chunk != nil {
			wire = append(append(wire, chunk...), "\r\n"...)
		}
	}
	if wire = append(wire, "name:value\r\n"...); signer != nil {
		sum := sha256.Sum256([]byte("name:value\n"))
		wire = append(wire, "x-amz-trailer-signature:"+signer.Trailer(signature, sum[:])+"\r\n"...)
	}
	return append(wire, "\r\n"...)
}

// plainlyUnframed returns nil unless whole chunks lead up to an empty one.
func plainlyUnframed(wire []byte) []byte {
	for data := []byte{}; ; {
		line, rest, _ := bytes.Cut(wire, []byte("\n"))
		digits, _, _ := strings.Cut(string(line), ";")
		size, err := strconv.ParseUint(strings.TrimSpace(digits), 16, 64)
		if err != nil || size > uint64(len(rest)) {
			return nil
		}
		if size == 0 {
			return data
		}
		var ended bool
		if wire, ended = bytes.CutPrefix(bytes.TrimLeft(rest[size:], "\r"), []byte("\n")); !ended {
			return nil
		}
		data = append(data, rest[:size]...)
	}
}

var oneRange = regexp.MustCompile(`^bytes=(\d*)-(\d*)$`)

// checkRange works by RFC 9110, in numbers that cannot overflow.
func checkRange(t *testing.T, header string, size int64) {
	got, partial, err := parseRange(header, size)
	if err == nil && (got.offset < 0 || got.length < 0 || got.length > size-got.offset || partial && got.length == 0 || !partial && got.length != size) {
		t.Fatalf("%q of %d bytes gives %v, partial: %t", header, size, got, partial)
	}
	if copied, copyErr := parseCopyRange(header, size); copyErr == nil && (err != nil || copied != got) {
		t.Fatalf("%q of %d bytes is %v to a copy, and %v, %v to a read", header, size, copied, got, err)
	}
	match := oneRange.FindStringSubmatch(header)
	if match == nil {
		return
	}
	first, hasFirst := new(big.Int).SetString(match[1], 10)
	last, hasLast := new(big.Int).SetString(match[2], 10)
	atMost := func(n *big.Int, most int64) int64 {
		if n.IsInt64() {
			return min(n.Int64(), most)
		}
		return most
	}
	from, to, valid := int64(0), size, hasFirst || hasLast
	switch {
	case hasFirst && hasLast && last.Cmp(first) < 0:
		valid = false
	case hasFirst && hasLast:
		from, to = atMost(first, size), atMost(last, size-1)+1
	case hasFirst:
		from = atMost(first, size)
	case hasLast:
		from = size - atMost(last, size)
	}
	// Two bounds that are both past any size are taken to be in order.
	if !valid && hasFirst && atMost(last, 1<<63-1) == 1<<63-1 {
		return
	}
	if (err != nil) != (valid && from >= to) || err == nil && (partial != valid || got != byteRange{from, to - from}) {
		t.Fatalf("%q of %d bytes gives %v, %t, %v; want bytes %d up to %d", header, size, got, partial, err, from, to)
	}
}

package s3

import (
	"bytes"
	"cmp"
	"crypto/md5" //nolint:gosec // S3 defines the ETag by it.
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/pkg/s3/internal/chunked"
)

const (
	// maxPutBytes is S3's limit for one put or one part.
	maxPutBytes = 5 << 30

	sdkAlgorithmHeader = "X-Amz-Sdk-Checksum-Algorithm"
)

// body reads a request's bytes without their framing. It returns io.EOF only if they
// match the length and every digest that the request states, so a wrong checksum stores
// nothing.
type body struct {
	*digester
	request *request
	from    io.Reader
	chunks  *chunked.Reader
	size    int64 // -1 if it is not stated
	limit   int64
	read    int64
	err     error
	rate    minReadRate

	signed     hash.Hash // nil unless the signature covers the SHA-256 of the whole
	claimedMD5 []byte
	claimed    checksum
	inTrailer  bool // the claimed value comes in the trailer
}

// openBody returns a reader for a body of at most limit bytes. claimed is the checksum
// in the request's headers, if any. required, if not nil, is an algorithm to compute
// even if no checksum is claimed.
func (r *request) openBody(limit int64, claimed checksum, required *algorithm) (*body, error) {
	b := &body{request: r, from: r.in.Body, size: r.in.ContentLength, limit: limit, claimed: claimed}
	if err := b.readFraming(); err != nil {
		return nil, err
	}
	if b.size > limit {
		return nil, b.tooLarge()
	}
	if values := r.in.Header.Values("Content-Md5"); values != nil {
		var err error
		b.claimedMD5, err = base64.StdEncoding.DecodeString(values[0])
		if err != nil || len(b.claimedMD5) != md5.Size {
			return nil, invalidDigest.because("Content-MD5 must be the 16 bytes of an MD5, in base64.")
		}
	}
	if err := r.checkPromisedChecksum(claimed); err != nil {
		return nil, err
	}
	a, err := b.chooseAlgorithm(required)
	if err != nil {
		return nil, err
	}
	b.digester = newDigester(a)
	// net/http would not ask for an empty body, and some clients lose track without that.
	if r.in.ContentLength == 0 && strings.EqualFold(r.header("Expect"), "100-continue") {
		r.out.WriteHeader(http.StatusContinue)
	}
	return b, nil
}

// checkPromisedChecksum refuses a request that names a checksum algorithm but sends no
// checksum, since its client would believe that the body was checked. A presigned URL is
// exempt, since it is made before its body.
func (r *request) checkPromisedChecksum(claimed checksum) error {
	if r.header(sdkAlgorithmHeader) != "" && claimed.algorithm == nil && r.header("X-Amz-Trailer") == "" &&
		r.header("Authorization") != "" && r.operation != "CompleteMultipartUpload" {
		return invalidRequest.because("x-amz-sdk-checksum-algorithm needs the checksum too, in an x-amz-checksum- header or a trailer.")
	}
	return nil
}

// readFraming finds out from the headers whether the body is chunked, how it is signed
// and how long it is, and sets b up to match.
func (b *body) readFraming() error {
	r := b.request
	switch r.payload {
	case sigv4.UnsignedPayload:
	case "STREAMING-UNSIGNED-PAYLOAD-TRAILER":
		b.chunks = chunked.NewReader(b.from, nil, "")
	case "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER":
		b.chunks = chunked.NewReader(b.from, &r.signer, r.signature)
	default:
		if sum, err := hex.DecodeString(r.payload); err != nil || len(sum) != sha256.Size {
			return invalidArgument.because("x-amz-content-sha256 must be a SHA-256 in hex, UNSIGNED-PAYLOAD or one of the STREAMING values.")
		}
		b.signed = sha256.New()
	}
	if b.chunks != nil {
		b.from = b.chunks
		b.size = -1
	}
	text := r.header("X-Amz-Decoded-Content-Length")
	size, err := strconv.ParseUint(text, 10, 63)
	switch {
	case text == "":
	case err != nil:
		return invalidArgument.because("x-amz-decoded-content-length must be a number of bytes.")
	case b.chunks == nil && int64(size) != b.size: // Or the framing would be stored as the object.
		return invalidRequest.because("An aws-chunked body needs one of the STREAMING values in x-amz-content-sha256.")
	default:
		b.size = int64(size)
	}
	return nil
}

// chooseAlgorithm returns the checksum algorithm to compute: the claimed one, else the
// required one, else the one that the SDK names. It is nil if there is none.
func (b *body) chooseAlgorithm(required *algorithm) (_ *algorithm, err error) {
	if trailer := strings.ToLower(strings.TrimSpace(b.request.header("X-Amz-Trailer"))); trailer != "" {
		if b.chunks == nil || b.claimed.algorithm != nil {
			return nil, invalidRequest.because("x-amz-trailer needs an aws-chunked body, and no checksum among the headers.")
		}
		b.claimed.algorithm, err = algorithmNamed(strings.TrimPrefix(trailer, checksumPrefix))
		if b.claimed.algorithm == nil {
			return nil, cmp.Or[error](err, invalidRequest.because("x-amz-trailer must name a checksum."))
		}
		b.inTrailer = true
	}
	switch claimed := b.claimed.algorithm; {
	case claimed != nil && required != nil && claimed != required:
		return nil, invalidRequest.because("The upload takes %s checksums, not %s.", required.name, claimed.name)
	case claimed != nil:
		return claimed, nil
	case required != nil:
		return required, nil
	}
	return algorithmNamed(b.request.header(sdkAlgorithmHeader))
}

func (b *body) tooLarge() error {
	return entityTooLarge.because("The body is over the limit of %d bytes. Larger objects go in parts.", b.limit)
}

func (b *body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	control := b.request.control
	began := time.Now()
	// If these fail, so does the read. The first one may write 100 Continue.
	_ = control.SetReadDeadline(began.Add(b.rate.timeLeft()))
	if b.read == 0 {
		_ = control.SetWriteDeadline(began.Add(stallLimit))
	}
	n, err := b.from.Read(p)
	b.rate.record(n, time.Since(began))
	b.read += int64(n)
	b.request.received += int64(n)
	_, _ = b.Write(p[:n]) // Hashes do not fail.
	if b.signed != nil {
		b.signed.Write(p[:n])
	}
	switch {
	case b.size >= 0 && b.read > b.size: // Memory was reserved only for the stated size.
		b.err = incompleteBody.because("The body is longer than the %d bytes that the request states.", b.size)
	case b.read > b.limit:
		b.err = b.tooLarge()
	case err == io.EOF:
		// From here net/http reads only to notice a hang-up, and would take a
		// deadline for one.
		_ = control.SetReadDeadline(time.Time{})
		b.err = b.verify()
		if b.err == nil {
			b.err = io.EOF
		}
	case err != nil:
		b.err = bodyError(err)
	}
	return n, b.err
}

// verify checks the whole body against the length and the digests that the request
// states.
func (b *body) verify() error {
	expectedTrailers := 0
	if b.inTrailer {
		b.claimed.value = b.chunks.Trailer[b.claimed.algorithm.header()]
		expectedTrailers = 1
	}
	switch {
	case b.size >= 0 && b.read != b.size:
		return incompleteBody.because("The body has %d bytes, but the request states %d.", b.read, b.size)
	case b.chunks != nil && len(b.chunks.Trailer) != expectedTrailers, b.inTrailer && b.claimed.value == "":
		return malformedTrailer.because("The trailer of the body is not the one that x-amz-trailer names.")
	case b.signed != nil && !strings.EqualFold(hex.EncodeToString(b.signed.Sum(nil)), b.request.payload):
		return sha256Mismatch.because("The body does not match x-amz-content-sha256.")
	case b.claimedMD5 != nil && !bytes.Equal(b.claimedMD5, b.md5.Sum(nil)):
		return badDigest.because("The body does not match Content-MD5.")
	case b.claimed.algorithm != nil && b.claimed != b.checksum():
		return badDigest.because("The %s of the body is %s, not %.100s.", b.algorithm.name, b.checksum().value, b.claimed.value)
	}
	return nil
}

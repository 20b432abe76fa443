package chunked

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"strconv"
	"strings"

	"github.com/d3store/d3store/internal/base/sigv4"
)

const (
	maxLineBytes    = 1024
	maxTrailerLines = 16
	signatureName   = "x-amz-trailer-signature"
)

// The errors to match. A body that is cut short gives io.ErrUnexpectedEOF.
var (
	ErrMalformed = errors.New("the aws-chunked body is malformed")
	ErrSignature = errors.New("the signature of a chunk does not match")
)

// Reader strips the framing. It yields a chunk's bytes before it has checked the
// chunk's signature, so they may be trusted only after io.EOF.
type Reader struct {
	// Trailer has the headers that followed the last chunk, by lower-case name.
	Trailer map[string]string

	from    *bufio.Reader
	left    int64 // of the current chunk
	started bool
	err     error

	signer            *sigv4.Signer
	previous, claimed string
	hash              hash.Hash
}

// NewReader returns a reader of the chunks in from. signature is the request's, which
// the first chunk's signature follows from. If the chunks are not signed, signer is nil.
func NewReader(from io.Reader, signer *sigv4.Signer, signature string) *Reader {
	return &Reader{
		Trailer:  map[string]string{},
		from:     bufio.NewReaderSize(from, maxLineBytes),
		signer:   signer,
		previous: signature,
		hash:     sha256.New(),
	}
}

func (r *Reader) Read(p []byte) (n int, err error) {
	if r.err == nil && r.left == 0 {
		r.err = r.nextChunk()
	}
	if r.err != nil {
		return 0, r.err
	}
	n, r.err = r.from.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	if r.signer != nil {
		r.hash.Write(p[:n])
	}
	if errors.Is(r.err, io.EOF) {
		r.err = io.ErrUnexpectedEOF
	}
	return n, r.err
}

// nextChunk checks the end of the current chunk, and reads the header of the next. After
// the last chunk it reads the trailer.
func (r *Reader) nextChunk() error {
	if r.started {
		line, err := r.line()
		if err != nil {
			return err
		}
		if line != "" {
			return fmt.Errorf("%w: a chunk is longer than it says", ErrMalformed)
		}
		if err := r.checkChunk(); err != nil {
			return err
		}
	}
	line, err := r.line()
	if err != nil {
		return err
	}
	digits, extension, _ := strings.Cut(line, ";")
	size, err := strconv.ParseUint(strings.TrimSpace(digits), 16, 62)
	if err != nil {
		return fmt.Errorf("%w: %.40q is not the size of a chunk", ErrMalformed, digits)
	}
	r.started = true
	r.left = int64(size)
	r.claimed = strings.TrimPrefix(extension, "chunk-signature=")
	if size > 0 {
		return nil
	}
	if err := r.checkChunk(); err != nil {
		return err
	}
	return r.readTrailer()
}

// checkChunk verifies the signature of the chunk that has just been read, if chunks are
// signed.
func (r *Reader) checkChunk() error {
	if r.signer == nil {
		return nil
	}
	r.previous = r.signer.Chunk(r.previous, r.hash.Sum(nil))
	r.hash.Reset()
	if !sigv4.Equal(r.previous, r.claimed) {
		return ErrSignature
	}
	return nil
}

// readTrailer reads and verifies the headers after the last chunk, and returns io.EOF if
// all is well. Clients differ in where they put blank lines, so it reads to the end of
// the body.
func (r *Reader) readTrailer() error {
	signature := ""
	for range maxTrailerLines {
		line, err := r.line()
		ended := errors.Is(err, io.ErrUnexpectedEOF)
		if err != nil && !ended {
			return err
		}
		name, value, found := strings.Cut(line, ":")
		name = strings.ToLower(strings.TrimSpace(name))
		value = strings.TrimSpace(value)
		switch {
		case name == signatureName:
			signature = value
		case found:
			r.Trailer[name] = value
			r.hash.Write([]byte(name + ":" + value + "\n"))
		case line != "":
			return fmt.Errorf("%w: %.40q follows the last chunk", ErrMalformed, line)
		}
		if !ended {
			continue
		}
		if r.signer != nil && len(r.Trailer) > 0 && !sigv4.Equal(signature, r.signer.Trailer(r.previous, r.hash.Sum(nil))) {
			return ErrSignature
		}
		return io.EOF
	}
	return fmt.Errorf("%w: its trailer has more than %d lines", ErrMalformed, maxTrailerLines)
}

func (r *Reader) line() (string, error) {
	line, err := r.from.ReadSlice('\n')
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return "", fmt.Errorf("%w: a line is longer than %d bytes", ErrMalformed, maxLineBytes)
	case err == io.EOF:
		err = io.ErrUnexpectedEOF
	}
	return strings.TrimRight(string(line), "\r\n"), err
}

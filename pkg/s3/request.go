package s3

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"runtime/debug"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

// request holds the state of one HTTP request and its answer. Each operation is a method
// on it.
type request struct {
	*Server
	in      *http.Request
	out     http.ResponseWriter
	control *http.ResponseController
	ctx     context.Context
	id      string

	bucket, key string
	query       url.Values
	operation   string

	// Set once it is authenticated.
	access    client.AccessKey
	signer    sigv4.Signer
	signature string
	payload   string // what was signed of the body

	status         int // 0 until the answer has begun
	received, sent int64
}

// serve answers one request, and counts it in the metrics.
func (s *Server) serve(out http.ResponseWriter, in *http.Request) {
	began := time.Now()
	r := &request{
		Server:    s,
		in:        in,
		out:       out,
		control:   http.NewResponseController(out),
		ctx:       in.Context(),
		id:        fmt.Sprintf("%016X", rand.Uint64()),
		operation: "Unknown",
	}
	out.Header()["x-amz-request-id"] = []string{r.id}
	err := r.runSafely()
	broken := err != nil && r.status != 0
	if err != nil {
		r.refuse(err)
	}
	s.metrics.Note(r.operation, r.status, time.Since(began), r.received, r.sent)
	if broken {
		panic(http.ErrAbortHandler) // Only a cut connection tells the client that the body is not whole.
	}
}

// runSafely calls run, and turns a panic into an error that is logged and counted.
func (r *request) runSafely() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("a request met a bug", "id", r.id, "cause", cause, "stack", string(debug.Stack()))
			err = internalError.because("The gateway met a bug; its log has more under the request id.")
		}
	}()
	return r.run()
}

// run takes a request through its stages: parse, authenticate, route, authorize, and
// then the operation's own handler.
func (r *request) run() error {
	if r.in.ContentLength != 0 {
		// A refusal reads some of the body, to keep the connection. That too must end.
		_ = r.control.SetReadDeadline(time.Now().Add(stallLimit)) // If this fails, so does the read.
	}
	if err := r.parse(); err != nil {
		return err
	}
	if err := r.authenticate(time.Now()); err != nil {
		return err
	}
	op, err := route(r.in.Method, r.pathKind(), r.query, r.in.Header)
	if err != nil {
		return err
	}
	r.operation = op.name
	target := resource{kind: op.resource, bucket: r.bucket, key: r.key}
	if err := authorize(r.access, op.action, target); err != nil {
		return err
	}
	if err := r.checkOwners(); err != nil {
		return err
	}
	if err := checkNames(r.bucket, r.key, op.name == "CreateBucket"); err != nil {
		return err
	}
	return op.handle(r)
}

// parse reads the bucket, the key and the query from the URL and the host.
func (r *request) parse() error {
	path, rooted := strings.CutPrefix(r.in.URL.Path, "/")
	var err error
	// A semicolon is plain text to S3, and an error to ParseQuery.
	r.query, err = url.ParseQuery(strings.ReplaceAll(r.in.URL.RawQuery, ";", "%3B"))
	r.bucket = bucketInHost(r.in.Host, r.domains)
	r.key = path
	if r.bucket == "" {
		r.bucket, r.key, _ = strings.Cut(path, "/")
	}
	if err != nil || !rooted || !utf8.ValidString(path) || r.bucket == "" && path != "" {
		return invalidURI.because("The URI cannot be parsed. It must be /BUCKET/KEY, in percent-encoded UTF-8.")
	}
	return nil
}

// bucketInHost returns the bucket of a host BUCKET.DOMAIN, or "" if the host is not of
// that form. It takes the longest domain that fits, since one may lie inside another.
func bucketInHost(host string, domains []string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	bucket := ""
	for _, domain := range domains {
		if host == domain {
			return ""
		}
		if rest, ok := strings.CutSuffix(host, "."+domain); ok && (bucket == "" || len(rest) < len(bucket)) {
			bucket = rest
		}
	}
	return bucket
}

// pathKind returns the kind of resource that the request's URL names.
func (r *request) pathKind() resourceKind {
	switch {
	case r.bucket == "":
		return serviceResource
	case r.key == "":
		return bucketResource
	}
	return objectResource
}

// checkNames refuses a key that is too long, and treats a bucket with an impossible name
// as missing. A bucket that is being created is left to checkNewBucket.
func checkNames(bucket, key string, creating bool) error {
	if bucket != "" && !creating && validate.Bucket(bucket) != nil {
		return client.ErrNoBucket
	}
	if len(key) > validate.MaxKeyBytes {
		return keyTooLong.because("The key has %d bytes; the limit is %d.", len(key), validate.MaxKeyBytes)
	}
	return nil
}

func (r *request) header(name string) string { return r.in.Header.Get(name) }

// set sets a header of the answer, unless the value is empty. It keeps the letter case
// of the name, which some clients depend on.
func (r *request) set(name, value string) {
	if value != "" {
		r.out.Header()[name] = []string{value}
	}
}

// parseCount reads a number that is not negative, and returns absent for empty text.
func parseCount(name, text string, absent int) (int, error) {
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 31)
	if err != nil {
		return 0, invalidArgument.because("%s must be a whole number from 0 to 2147483647, not %.40q.", name, text)
	}
	return int(n), nil
}

// begin sends the status and the headers of the answer.
func (r *request) begin(status int) {
	r.status = status
	_ = r.control.SetWriteDeadline(time.Now().Add(stallLimit)) // If this fails, so does the write.
	r.out.WriteHeader(status)
}

// done answers with a status and no body. It returns nil, for the handler to return.
func (r *request) done(status int) error {
	r.begin(status)
	return nil
}

// answer sends an XML document with status 200, if there is memory to hold it until the
// client has read it.
func (r *request) answer(d *document) error {
	release, err := r.memory.acquireAnswer(int64(len(d.text)))
	if err != nil {
		return err
	}
	defer release()
	r.send(http.StatusOK, d)
	return nil
}

// send closes the document's root element, and sends it with a status.
func (r *request) send(status int, d *document) {
	text := d.end().text
	r.set("Content-Type", "application/xml")
	r.set("Content-Length", strconv.Itoa(len(text)))
	r.begin(status)
	_, _ = r.out.Write(text) // The client has gone, and there is nobody else to tell.
}

// refuse answers with an error, and logs it if the fault is the server's. If the answer
// has begun already, it only logs.
func (r *request) refuse(err error) {
	answer := toS3Error(err)
	if r.ctx.Err() != nil && errors.Is(err, context.Canceled) {
		answer = requestTimeout.because("The client hung up.")
	}
	if answer.status >= http.StatusInternalServerError && answer.code != notImplemented && !errors.Is(err, errClientGone) {
		r.log.Warn("a request failed", "id", r.id, "operation", r.operation, "bucket", r.bucket, "key", r.key, "error", err)
	}
	if r.status != 0 {
		return
	}
	d := newDocument("Error").add("Code", answer.name).add("Message", answer.message)
	d.addIfSet("BucketName", r.bucket).addIfSet("Key", r.key)
	for i := 0; i < len(answer.details); i += 2 {
		d.add(answer.details[i], answer.details[i+1])
	}
	r.send(answer.status, d.add("RequestId", r.id))
}

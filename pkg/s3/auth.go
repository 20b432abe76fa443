package s3

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/base/sigv4"
)

const (
	maxSkew     = 15 * time.Minute
	maxLifetime = 7 * 24 * time.Hour
)

// authenticate checks the request's signature, and records its access key and how its
// body is signed.
func (r *request) authenticate(now time.Time) error {
	claim, at, err := r.readClaim(now)
	if err != nil {
		return err
	}
	key, err := r.keys.find(r.ctx, claim.ID)
	if err != nil {
		return err
	}
	r.signer = sigv4.NewSigner(key.signingKey(claim.Scope), claim.Scope, at)
	r.signature = claim.Signature
	if len(r.in.TransferEncoding) > 0 {
		r.in.Header["Transfer-Encoding"] = r.in.TransferEncoding // net/http takes it out, but it may be signed.
	}
	seen := sigv4.Request{
		Method:  r.in.Method,
		Path:    sigv4.EscapePath(r.in.URL.Path),
		Query:   r.query,
		Host:    r.in.Host,
		Header:  r.in.Header,
		Signed:  claim.Signed,
		Payload: r.payload,
	}
	// Some clients sign the path as they send it, without encoding all that they should.
	asSent := seen
	asSent.Path, _, _ = strings.Cut(r.in.RequestURI, "?")
	if !r.signatureMatches(seen) && !r.signatureMatches(asSent) {
		return r.explainMismatch(seen)
	}
	for name := range r.in.Header {
		if isAmz(name) && name != "X-Amz-Content-Sha256" && !slices.Contains(claim.Signed, strings.ToLower(name)) {
			return accessDenied.because("The header %s is present but not signed.", strings.ToLower(name))
		}
	}
	// A presigned URL carries its headers in the query.
	for name, values := range r.query {
		if isAmz(name) && r.header(name) == "" {
			r.in.Header[http.CanonicalHeaderKey(name)] = values
		}
	}
	// A presigned URL need not sign this header, but it still says what the body is.
	r.access = key.AccessKey
	r.payload = cmp.Or(r.header("X-Amz-Content-Sha256"), r.payload)
	return nil
}

// signatureMatches reports whether the request's signature is right for a version of the request.
func (r *request) signatureMatches(seen sigv4.Request) bool {
	return sigv4.Equal(r.signer.Request(seen.Canonical()), r.signature)
}

// readClaim returns who claims to have signed the request and when, from its
// Authorization header or from the query of a presigned URL.
func (r *request) readClaim(now time.Time) (sigv4.Claim, time.Time, error) {
	header := r.header("Authorization")
	presigned := r.query.Has("X-Amz-Algorithm") || r.query.Has("X-Amz-Credential")
	var err error
	switch {
	case header != "" && presigned:
		err = invalidArgument.because("A request may be signed in its headers or in its query, not in both.")
	case presigned:
		return r.readQueryClaim(now)
	case strings.HasPrefix(header, sigv4.Algorithm+" "):
		return r.readHeaderClaim(now)
	case header != "" || r.query.Has("AWSAccessKeyId"):
		err = invalidRequest.because("The authorization mechanism you have provided is not supported. Please use AWS4-HMAC-SHA256.")
	default:
		err = accessDenied.because("The request is not signed. There is no anonymous access; `d3ctl key create NAME` makes a key.")
	}
	return sigv4.Claim{}, time.Time{}, err
}

// readHeaderClaim is readClaim for a request that is signed in its headers.
func (r *request) readHeaderClaim(now time.Time) (claim sigv4.Claim, at time.Time, err error) {
	claim, err = sigv4.ParseHeader(r.header("Authorization"))
	if err != nil {
		return claim, at, headerMalformed.because("The authorization header is malformed: %v.", err)
	}
	date := cmp.Or(r.header("X-Amz-Date"), r.header("Date"))
	at, err = time.Parse(sigv4.TimeFormat, date)
	if err != nil {
		at, err = time.Parse(time.RFC1123Z, strings.Replace(date, "GMT", "+0000", 1))
	}
	r.payload = r.header("X-Amz-Content-Sha256")
	switch {
	case err != nil:
		err = accessDenied.because("A signed request needs a valid Date or x-amz-date header.")
	case now.Sub(at).Abs() > maxSkew:
		skewed := timeTooSkewed.because("The request is dated %s, but the gateway's clock says %s. Set the clock that is wrong.",
			at.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339))
		skewed.details = []string{"ServerTime", now.UTC().Format(time.RFC3339)}
		err = skewed
	case claim.Scope.Date != at.UTC().Format("20060102"):
		err = headerMalformed.because("The date in the credential is not the date of the request.")
	case r.payload == "" && r.in.ContentLength == 0:
		r.payload = sigv4.EmptySHA256
	case r.payload == "":
		err = invalidRequest.because("The header x-amz-content-sha256 is missing; it may be UNSIGNED-PAYLOAD.")
	}
	return claim, at, err
}

// readQueryClaim is readClaim for a presigned URL.
func (r *request) readQueryClaim(now time.Time) (claim sigv4.Claim, at time.Time, err error) {
	claim, err = sigv4.ParseQuery(r.query)
	if err != nil {
		return claim, at, queryMalformed.because("The presigned URL is malformed: %v.", err)
	}
	at, err = time.Parse(sigv4.TimeFormat, r.query.Get("X-Amz-Date"))
	seconds, lifetimeErr := strconv.ParseInt(r.query.Get("X-Amz-Expires"), 10, 32)
	lifetime := time.Duration(seconds) * time.Second
	r.payload = cmp.Or(r.query.Get("X-Amz-Content-Sha256"), sigv4.UnsignedPayload)
	if slices.Contains(claim.Signed, "x-amz-content-sha256") {
		r.payload = r.header("X-Amz-Content-Sha256")
	}
	switch {
	case err != nil || claim.Scope.Date != at.Format("20060102"):
		err = queryMalformed.because("X-Amz-Date must be like 20060102T150405Z, on the date of the credential.")
	case lifetimeErr != nil || lifetime > maxLifetime:
		err = queryMalformed.because("X-Amz-Expires must be at most %d seconds.", int(maxLifetime.Seconds()))
	case at.Sub(now) > maxSkew:
		err = accessDenied.because("Request is not valid yet")
	case now.Sub(at) > lifetime:
		err = accessDenied.because("Request has expired")
	}
	return claim, at, err
}

// explainMismatch returns the error for a wrong signature. It tries undoing what proxies
// are known to change, to tell the client which change it was.
func (r *request) explainMismatch(seen sigv4.Request) error {
	why := fmt.Sprintf("Check the secret key. If there is a proxy, it must not change the host or the path: "+
		"the gateway got host %q and path %.200q.", seen.Host, seen.Path)
	for _, name := range seen.Signed {
		if name != "host" && r.in.Header.Values(name) == nil {
			why = fmt.Sprintf("The signed header %.80s did not arrive; a proxy may have removed it.", name)
		}
	}
	forwarded := cmp.Or(r.header("X-Forwarded-Host"), seen.Host)
	port := r.header("X-Forwarded-Port")
	for _, host := range []string{forwarded, forwarded + ":" + port} {
		before := seen
		before.Host = host
		if r.signatureMatches(before) {
			why = fmt.Sprintf("The client signed host %q, but a proxy changed it to %q. In nginx, write: proxy_set_header Host $http_host;", host, seen.Host)
		}
	}
	err := signatureMismatch.because("The signature does not match. %s", why)
	err.details = []string{"CanonicalRequest", seen.Canonical(), "StringToSign", r.signer.StringToSign(seen.Canonical())}
	return err
}

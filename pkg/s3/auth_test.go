package s3_test

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/s3"
)

func TestOnlyWhatWasSignedIsServed(t *testing.T) {
	s := start(t)
	s.put("k", []byte("secret"))
	signedAs := func(id, secret string, age time.Duration) *http.Request {
		request := s.request("GET", "/bucket/k", "")
		sigv4.Sign(request, id, secret, sigv4.EmptySHA256, time.Now().Add(-age))
		return request
	}
	changed := func(change func(*http.Request)) *http.Request {
		request := s.signed("GET", "/bucket/k", "", "X-Amz-Checksum-Mode: ENABLED")
		change(request)
		return request
	}
	s.expect(403, "AccessDenied", s.request("GET", "/bucket/k", ""))
	s.expect(403, "InvalidAccessKeyId", signedAs("nobody", s.key.Secret, 0))
	s.expect(403, "InvalidAccessKeyId", signedAs("", "", 0))
	s.expect(403, "Check the secret key", signedAs(s.key.Id, "wrong", 0))
	s.expect(403, "RequestTimeTooSkewed", signedAs(s.key.Id, s.key.Secret, time.Hour))
	s.expect(400, "AWS4-HMAC-SHA256", s.request("GET", "/bucket/k", "", "Authorization: AWS key:signature"))
	s.expect(403, "SignatureDoesNotMatch", changed(func(r *http.Request) { r.Method = "DELETE" }))
	s.expect(403, "SignatureDoesNotMatch", changed(func(r *http.Request) { r.URL.RawQuery = "partNumber=1" }))
	s.expect(403, "x-amz-meta-a is present but not signed", changed(func(r *http.Request) { r.Header.Set("X-Amz-Meta-A", "b") }))
	s.expect(403, "x-amz-checksum-mode did not arrive", changed(func(r *http.Request) { r.Header.Del("X-Amz-Checksum-Mode") }))
	s.expect(403, "a proxy changed it", changed(func(r *http.Request) { r.Header.Set("X-Forwarded-Host", r.Host); r.Host = "inner" }))
}

func TestPresignedURLs(t *testing.T) {
	s := start(t)
	presigner, key := sdk.NewPresignClient(s.Client), aws.String("a b/ü")
	put, err := presigner.PresignPutObject(t.Context(), &sdk.PutObjectInput{Bucket: bucket, Key: key})
	must(t, err)
	s.expect(200, "", s.request("PUT", strings.TrimPrefix(put.URL, s.url), "hello"))
	get, err := presigner.PresignGetObject(t.Context(), &sdk.GetObjectInput{Bucket: bucket, Key: key, ResponseContentType: aws.String("text/plain")})
	must(t, err)
	path := strings.TrimPrefix(get.URL, s.url)
	if got := s.expect(200, "hello", s.request("GET", path, "")).header.Get("Content-Type"); got != "text/plain" {
		t.Errorf("the type is %q", got)
	}
	s.expect(403, "SignatureDoesNotMatch", s.request("GET", strings.Replace(path, "Expires=900", "Expires=901", 1), ""))
	s.expect(403, "expired", s.request("GET", strings.Replace(path, "Expires=900", "Expires=0", 1), ""))
}

func TestKeysAreHeldToTheirLimits(t *testing.T) {
	s := start(t)
	s.expect(200, "", s.signed("PUT", "/other", ""))
	s.expect(200, "", s.signed("PUT", "/other/k", "private"))
	s.put("k", []byte("public"))

	s.key = s.newKey(&api.AccessKey{Name: "reader", ReadOnly: true})
	s.expect(200, "private", s.signed("GET", "/other/k", ""))
	for _, call := range []string{"PUT /bucket/k", "DELETE /bucket/k", "POST /bucket?delete", "POST /bucket/k?uploads", "PUT /new", "DELETE /bucket"} {
		method, path, _ := strings.Cut(call, " ")
		s.expect(403, "may only read", s.signed(method, path, ""))
	}

	s.key = s.newKey(&api.AccessKey{Name: "one", Buckets: []string{*bucket}})
	s.expect(200, "", s.signed("PUT", "/bucket/k", "new"))
	s.expect(403, "may not use", s.signed("GET", "/other/k", ""))
	s.expect(403, "may not use", s.signed("GET", "/missing", ""))
	s.expect(403, "may not use", s.signed("PUT", "/bucket/k", "", "X-Amz-Copy-Source: other/k"))
	if listed := s.expect(200, "<Name>bucket<", s.signed("GET", "/", "")); strings.Contains(listed.body, "other") {
		t.Errorf("it sees %s", listed.body)
	}

	_, err := s.admin.DeleteAccessKey(t.Context(), &api.DeleteAccessKeyRequest{Name: "one"})
	must(t, err)
	await.True(t, "the removed key to be refused", func() bool {
		return s.send(s.signed("GET", "/bucket/k", "")).is(403, "InvalidAccessKeyId")
	})
}

// Over HTTPS the SDK sends unsigned chunks with the checksum in a trailer.
func TestHTTPSAndVirtualHosts(t *testing.T) {
	s := start(t)
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	private, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	must(t, err)
	config := s3.Config{TLSCert: filepath.Join(t.TempDir(), "cert"), TLSKey: filepath.Join(t.TempDir(), "key"), Domains: []string{" S3.Test "}}
	must(t, os.WriteFile(config.TLSCert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}), 0o600))
	must(t, os.WriteFile(config.TLSKey, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	s.http.CloseIdleConnections()
	s.url, s.http = s.addGateway(config), lender.Client()
	s.Client = s.sdkFor(s.url, s.key)
	for _, size := range []int{0, 100, 2 << 20} {
		_, err := s.PutObject(t.Context(), &sdk.PutObjectInput{Bucket: bucket, Key: aws.String("k"), Body: bytes.NewReader(noise(size))})
		must(t, err)
		s.holds("k", noise(size))
	}
	s.put("k", []byte("found"))
	for host, path := range map[string]string{"bucket.s3.test:7500": "/k", "bucket.localhost": "/k", "s3.test": "/bucket/k"} {
		request := s.request("GET", path, "")
		request.Host = host
		sigv4.Sign(request, s.key.Id, s.key.Secret, sigv4.EmptySHA256, time.Now())
		s.expect(200, "found", request)
	}
}

package s3_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/s3"
)

var bucket = aws.String("bucket")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is a cluster with one bucket, and a gateway with a client that may do anything.
type site struct {
	*testing.T
	*sdk.Client
	cluster *testcluster.Cluster
	admin   api.AdminClient
	native  *client.Client
	key     *api.AccessKey
	url     string
	http    *http.Client
}

func start(t *testing.T) *site {
	t.Parallel()
	cluster := testcluster.Start(t, testcluster.Options{Options: localcluster.Options{Racks: []int{1, 1, 1}, S3: "127.0.0.1:0"}})
	s := &site{
		T: t, cluster: cluster, admin: cluster.Admin, native: cluster.Client,
		url: cluster.S3URL(), http: &http.Client{Transport: &http.Transport{DisableCompression: true}},
	}
	t.Cleanup(s.http.CloseIdleConnections)
	_, err := s.admin.ApplyLayout(t.Context(), &api.ApplyLayoutRequest{Code: "rs-2-1", BlockBytes: 1 << 20})
	must(t, err)
	s.key = s.newKey(&api.AccessKey{Name: "all"})
	s.Client = s.sdkFor(s.url, s.key)
	_, err = s.CreateBucket(t.Context(), &sdk.CreateBucketInput{Bucket: bucket})
	must(t, err)
	return s
}

func (s *site) newKey(key *api.AccessKey) *api.AccessKey {
	created, err := s.admin.CreateAccessKey(s.Context(), &api.CreateAccessKeyRequest{Key: key})
	must(s.T, err)
	return created.Key
}

func (s *site) addGateway(config s3.Config) string {
	config.Listen, config.Meta = "127.0.0.1:0", s.cluster.Meta()
	gateway, err := s3.Start(config)
	must(s.T, err)
	s.Cleanup(func() {
		s.http.CloseIdleConnections()
		must(s.T, gateway.Close())
	})
	return gateway.URL()
}

// sdkFor has the checksum settings that the SDK's config package gives by default.
func (s *site) sdkFor(url string, key *api.AccessKey) *sdk.Client {
	return sdk.NewFromConfig(aws.Config{
		Region: "eu-west-1", BaseEndpoint: &url, HTTPClient: s.http, Credentials: credentials.NewStaticCredentialsProvider(key.Id, key.Secret, ""),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported, ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func (s *site) put(key string, data []byte) string {
	s.Helper()
	out, err := s.PutObject(s.Context(), &sdk.PutObjectInput{Bucket: bucket, Key: &key, Body: bytes.NewReader(data)})
	must(s.T, err)
	return *out.ETag
}

func (s *site) holds(key string, want []byte) *sdk.GetObjectOutput {
	s.Helper()
	out, err := s.GetObject(s.Context(), &sdk.GetObjectInput{Bucket: bucket, Key: &key})
	must(s.T, err)
	defer out.Body.Close()
	if got, err := io.ReadAll(out.Body); err != nil || !bytes.Equal(got, want) {
		s.Fatalf("%q: read %d bytes that are not the %d put: %v", key, len(got), len(want), err)
	}
	return out
}

func (s *site) lacks(key string) {
	s.Helper()
	if _, err := s.native.Stat(s.Context(), *bucket, key); !errors.Is(err, client.ErrNoObject) {
		s.Fatalf("%q should not exist: %v", key, err)
	}
}

func codeOf(err error) string {
	if known, ok := errors.AsType[smithy.APIError](err); ok {
		return known.ErrorCode()
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

// request takes headers as "Name: value".
func (s *site) request(method, path, body string, headers ...string) *http.Request {
	request, err := http.NewRequestWithContext(s.Context(), method, s.url+path, strings.NewReader(body))
	must(s.T, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	return request
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) is(status int, text string) bool {
	return a.status == status && strings.Contains(a.body, text)
}

func (s *site) send(request *http.Request) answer {
	s.Helper()
	response, err := s.http.Do(request)
	must(s.T, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(s.T, err)
	return answer{response.StatusCode, response.Header, string(body)}
}

func (s *site) signed(method, path, body string, headers ...string) *http.Request {
	request := s.request(method, path, body, headers...)
	sigv4.Sign(request, s.key.Id, s.key.Secret, sigv4.UnsignedPayload, time.Now())
	return request
}

func (s *site) expect(status int, text string, request *http.Request) answer {
	s.Helper()
	got := s.send(request)
	if !got.is(status, text) {
		s.Errorf("%s %s %v: got %d %.400s; want %d with %q", request.Method, request.URL.RequestURI(), request.Header, got.status, got.body, status, text)
	}
	return got
}

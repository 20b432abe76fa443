package s3_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/fastdeadline"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/s3"
)

// headOf returns a request that promises a body, without the body.
func (s *site) headOf(method, path string, length int64) string {
	request := s.signed(method, path, "")
	request.Header.Set("Content-Length", fmt.Sprint(length))
	head, err := httputil.DumpRequest(request, false)
	must(s.T, err)
	return string(head)
}

// refusesUnsent wants an answer before any byte of the body.
func (s *site) refusesUnsent(want, method, path string, length int64) {
	s.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	must(s.T, err)
	defer conn.Close()
	_, err = io.WriteString(conn, s.headOf(method, path, length))
	must(s.T, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(s.T, err)
	defer response.Body.Close()
	if text, _ := io.ReadAll(response.Body); !bytes.Contains(text, []byte(want)) {
		s.Errorf("%s %s of %d bytes: got %s, want %s", method, path, length, text, want)
	}
}

func TestRequestsPastALimitAreRefused(t *testing.T) {
	s, x := start(t), func(n int) string { return strings.Repeat("x", n) }
	s.expect(200, "", s.signed("PUT", "/bucket/"+x(1024), "", "X-Amz-Meta-A: "+x(8191)))
	s.expect(400, "KeyTooLongError", s.signed("PUT", "/bucket/"+x(1025), ""))
	s.expect(400, "MetadataTooLarge", s.signed("PUT", "/bucket/k", "", "X-Amz-Meta-A: "+x(8192)))
	s.expect(200, "", s.signed("PUT", "/"+x(63), ""))
	s.expect(400, "InvalidBucketName", s.signed("PUT", "/"+x(64), ""))
	s.expect(400, "InvalidBucketName", s.signed("PUT", "/"+x(2), ""))
	s.expect(400, "MalformedXML", s.signed("POST", "/bucket?delete", "<Delete>"+strings.Repeat("<Object><Key>k</Key></Object>", 1001)+"</Delete>"))
	s.refusesUnsent("EntityTooLarge", "PUT", "/bucket/k", 5<<30+1)
	s.refusesUnsent("EntityTooLarge", "POST", "/bucket?delete", 8<<20+1)

	upload, err := s.CreateMultipartUpload(t.Context(), &sdk.CreateMultipartUploadInput{Bucket: bucket, Key: new("k")})
	must(t, err)
	path, parts := "/bucket/k?uploadId="+*upload.UploadId, ""
	for _, number := range []string{"1", "10000"} {
		etag := s.expect(200, "", s.signed("PUT", path+"&partNumber="+number, "short")).header.Get("ETag")
		parts += "<Part><PartNumber>" + number + "</PartNumber><ETag>" + etag + "</ETag></Part>"
	}
	s.expect(400, "from 1 to 10000", s.signed("PUT", path+"&partNumber=10001", ""))
	s.refusesUnsent("EntityTooLarge", "PUT", path+"&partNumber=2", 5<<30+1)
	s.expect(400, "EntityTooSmall", s.signed("POST", path, "<CompleteMultipartUpload>"+parts+"</CompleteMultipartUpload>"))

	for want, body := range map[string]string{"longer than 1024": "0;" + x(1024) + "\r\n", "more than 16 lines": "0\r\n" + strings.Repeat("a:b\r\n", 17)} {
		request := s.request("PUT", "/bucket/k", body)
		sigv4.Sign(request, s.key.Id, s.key.Secret, "STREAMING-UNSIGNED-PAYLOAD-TRAILER", time.Now())
		s.expect(400, want, request)
	}
	get, err := sdk.NewPresignClient(s.Client).PresignGetObject(t.Context(), &sdk.GetObjectInput{Bucket: bucket, Key: new("k")}, sdk.WithPresignExpires(7*24*time.Hour+time.Second))
	must(t, err)
	s.expect(400, "at most 604800 seconds", s.request("GET", strings.TrimPrefix(get.URL, s.url), ""))
	// The server hangs up on the unread rest, so only the status is sure to arrive.
	response, err := s.http.Do(s.signed("GET", "/bucket/k", "", "Long: "+x(44<<10)))
	must(t, err)
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	if response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("long headers: %s", response.Status)
	}
	s.lacks("k")
}

// The gateway's limits rest on these, which hold for every client.
func TestCallsPastALimitAreRefused(t *testing.T) {
	s, pool := start(t), transport.NewPool(nil)
	defer pool.Close()
	const stripeBytes = 2 << 20
	_, err := s.native.Put(t.Context(), *bucket, "k", bytes.NewReader(noise(stripeBytes+1)), client.PutOptions{SizeHint: 100_001 * stripeBytes})
	if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), "more stripes") {
		t.Errorf("a put of too many stripes: %v", err)
	}
	ctx, conn := t.Context(), leader.New(s.cluster.Meta(), pool)
	objects, fleet := api.NewObjectsClient(conn), api.NewFleetClient(conn)
	errorOf := func(_ any, err error) error { return err }
	for want, err := range map[string]error{
		"between 1 KiB":      errorOf(s.admin.ApplyLayout(ctx, &api.ApplyLayoutRequest{BlockBytes: 1023})),
		"and 1 GiB":          errorOf(s.admin.ApplyLayout(ctx, &api.ApplyLayoutRequest{BlockBytes: 1<<30 + 1})),
		"at most 32 blocks":  errorOf(s.admin.ApplyLayout(ctx, &api.ApplyLayoutRequest{Code: "rs-30-3"})),
		"most 100 buckets":   errorOf(s.admin.CreateAccessKey(ctx, &api.CreateAccessKeyRequest{Key: &api.AccessKey{Name: "k", Buckets: make([]string, 101)}})),
		"1 to 64 bytes":      errorOf(fleet.Register(ctx, &api.RegisterRequest{Node: &api.Node{Id: strings.Repeat("n", 65), Rack: "r"}})),
		"1001 keys":          errorOf(objects.DeleteObjects(ctx, &api.DeleteObjectsRequest{Bucket: *bucket, Keys: make([]string, 1001)})),
		"1001 stripes":       errorOf(objects.GetStripes(ctx, &api.GetStripesRequest{Ids: make([]uint64, 1001)})),
		"10000 objects":      errorOf(objects.Commit(ctx, &api.CommitRequest{Puts: make([]*api.Put, 10_001)})),
		"the limit is 10000": errorOf(fleet.Judge(ctx, &api.JudgeRequest{Copies: make([]*api.Copy, 10_001)})),
	} {
		if fault.Reason(err) != api.Reason_REASON_INVALID || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func (s *site) ownGateway() *s3.Server {
	gateway, err := s3.Start(s3.Config{Listen: "127.0.0.1:0", Meta: s.cluster.Meta(), MaxTransfers: 1})
	must(s.T, err)
	s.Cleanup(func() {
		s.http.CloseIdleConnections()
		must(s.T, gateway.Close())
	})
	s.url, s.Client = gateway.URL(), s.sdkFor(gateway.URL(), s.key)
	return gateway
}

func TestStalledClientsAreDroppedAndGiveBackTheirMemory(t *testing.T) {
	s, l, data := start(t), fastdeadline.Listen(t), noise(3<<20)
	s.ownGateway().ServeAlso(l)
	s.put("k", data)
	for _, sent := range []string{
		"GET /bucket/k HTTP/1.1\r\nHo",
		"PUT /bucket/unsigned HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\n",
		s.headOf("PUT", "/bucket/new", 3<<20) + "the start",
		s.headOf("GET", "/bucket/k", 0),
		s.headOf("HEAD", "/bucket/k", 0), // It is answered, and then idle.
	} {
		l.Stall(t, sent)
	}
	s.lacks("new")
	s.holds("k", data)
}

func TestPagesAreCutAndNeedMemory(t *testing.T) {
	s := start(t)
	gateway := s.ownGateway()
	var puts errgroup.Group
	for i := range 1001 {
		puts.Go(func() error {
			_, err := s.native.Put(t.Context(), *bucket, fmt.Sprint(i), strings.NewReader(""), client.PutOptions{})
			return err
		})
	}
	must(t, puts.Wait())
	release, err := gateway.FillAnswerMemory()
	must(t, err)
	s.expect(503, "SlowDown", s.signed("GET", "/bucket", ""))
	s.expect(200, "<Key>0<", s.signed("GET", "/bucket?max-keys=10", ""))
	release()
	if page := s.expect(200, "<IsTruncated>true", s.signed("GET", "/bucket?max-keys=5000", "")); strings.Count(page.body, "<Key>") != 1000 {
		t.Errorf("a page has %d keys", strings.Count(page.body, "<Key>"))
	}
}

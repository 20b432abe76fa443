package s3_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7"
	miniokeys "github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/d3store/d3store/internal/base/sigv4"
)

func crc32Of(data []byte) string {
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(data)))
}

// chunked frames data, with a CRC32 in the trailer, and then lets spoil at it.
func (s *site) chunked(key string, data []byte, signed bool, crc string, spoil func(string) string) *http.Request {
	request := s.request("PUT", "/bucket/"+key, "", "Content-Encoding: aws-chunked,gzip",
		"X-Amz-Trailer: x-amz-checksum-crc32", fmt.Sprint("X-Amz-Decoded-Content-Length: ", len(data)))
	payload := map[bool]string{true: "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", false: "STREAMING-UNSIGNED-PAYLOAD-TRAILER"}[signed]
	signer, signature := sigv4.Sign(request, s.key.Id, s.key.Secret, payload, time.Now())
	var body strings.Builder
	for _, chunk := range append(slices.Collect(slices.Chunk(data, 64<<10)), nil) {
		if fmt.Fprintf(&body, "%x", len(chunk)); signed {
			sum := sha256.Sum256(chunk)
			signature = signer.Chunk(signature, sum[:])
			body.WriteString(";chunk-signature=" + signature)
		}
		if body.WriteString("\r\n"); chunk != nil {
			body.WriteString(string(chunk) + "\r\n")
		}
	}
	trailer := "x-amz-checksum-crc32:" + crc
	if body.WriteString(trailer + "\r\n"); signed {
		sum := sha256.Sum256([]byte(trailer + "\n"))
		body.WriteString("x-amz-trailer-signature:" + signer.Trailer(signature, sum[:]) + "\r\n")
	}
	text := spoil(body.String() + "\r\n")
	request.Body, request.ContentLength = io.NopCloser(strings.NewReader(text)), int64(len(text))
	return request
}

func TestChunkedBodiesAreUnframedAndChecked(t *testing.T) {
	s := start(t)
	same := func(body string) string { return body }
	for _, size := range []int{100_000, 3 << 20} {
		data := bytes.Repeat([]byte("0123456789"), size/10)
		for _, signed := range []bool{false, true} {
			key := fmt.Sprint(size, signed)
			changed := map[bool]string{false: "BadDigest", true: "SignatureDoesNotMatch"}[signed]
			for want, request := range map[string]*http.Request{
				"BadDigest</":           s.chunked(key, data, signed, crc32Of(nil), same),
				changed:                 s.chunked(key, data, signed, crc32Of(data), func(b string) string { return strings.Replace(b, "0123456789", "0123456788", 1) }),
				"IncompleteBody":        s.chunked(key, data, signed, crc32Of(data), func(b string) string { return b[:len(b)/2] }),
				"MalformedTrailerError": s.chunked(key, data, signed, crc32Of(data), func(b string) string { return strings.Split(b, "x-amz-checksum")[0] }),
			} {
				// A refusal may come while the body is still being sent, and cut it off.
				if response, err := s.http.Do(request); err == nil {
					text, _ := io.ReadAll(response.Body)
					if must(t, response.Body.Close()); !bytes.Contains(text, []byte(want)) {
						t.Errorf("%s: got %s, want %s", key, text, want)
					}
				}
				s.lacks(key)
			}
			s.expect(200, "", s.chunked(key, data, signed, crc32Of(data), same))
			if out := s.holds(key, data); *out.ContentEncoding != "gzip" || *out.ChecksumCRC32 != crc32Of(data) {
				t.Errorf("%s has encoding %q and CRC %s", key, *out.ContentEncoding, *out.ChecksumCRC32)
			}
		}
	}
}

func TestEveryChecksumIsCheckedAndKept(t *testing.T) {
	s, data := start(t), noise(5000)
	for _, name := range []string{"CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"} {
		_, err := s.PutObject(t.Context(), &sdk.PutObjectInput{Bucket: bucket, Key: &name, Body: bytes.NewReader(data), ChecksumAlgorithm: types.ChecksumAlgorithm(name)})
		must(t, err)
		s.holds(name, data)
		sum := s.expect(200, "", s.signed("HEAD", "/bucket/"+name, "", "X-Amz-Checksum-Mode: ENABLED")).header.Get("X-Amz-Checksum-" + name)
		s.expect(200, "", s.signed("PUT", "/bucket/right", string(data), "X-Amz-Checksum-"+name+": "+sum))
		s.expect(400, "BadDigest", s.signed("PUT", "/bucket/wrong", "other", "X-Amz-Checksum-"+name+": "+sum))
	}
	s.expect(400, "BadDigest", s.signed("PUT", "/bucket/wrong", "other", "Content-MD5: 1B2M2Y8AsgTpgAmY7PhCfg=="))
	s.expect(400, "InvalidDigest", s.signed("PUT", "/bucket/wrong", "other", "Content-MD5: short"))
	request := s.request("PUT", "/bucket/wrong", "other")
	sigv4.Sign(request, s.key.Id, s.key.Secret, sigv4.EmptySHA256, time.Now())
	s.expect(400, "XAmzContentSHA256Mismatch", request)
	s.lacks("wrong")
}

func TestABodyThatIsCutShortStoresNothing(t *testing.T) {
	s := start(t)
	for _, size := range []int{100, 3 << 20} {
		var wire bytes.Buffer
		must(t, s.signed("PUT", "/bucket/k", string(noise(size))).Write(&wire))
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
		must(t, err)
		_, err = conn.Write(wire.Bytes()[:wire.Len()-1])
		must(t, err)
		must(t, conn.(*net.TCPConn).CloseWrite())
		text, _ := io.ReadAll(conn)
		if must(t, conn.Close()); !bytes.HasPrefix(text, []byte("HTTP/1.1 400")) {
			t.Errorf("got %s", text)
		}
		s.lacks("k")
	}
}

// Over HTTP it signs every chunk, which the AWS SDK for Go never does.
func TestMinioGo(t *testing.T) {
	s := start(t)
	for _, trailers := range []bool{false, true} {
		c, err := minio.New(strings.TrimPrefix(s.url, "http://"), &minio.Options{
			Creds: miniokeys.NewStaticV4(s.key.Id, s.key.Secret, ""), TrailingHeaders: trailers, Transport: s.http.Transport,
		})
		must(t, err)
		must(t, c.MakeBucket(t.Context(), "other", minio.MakeBucketOptions{}))
		for _, size := range []int{0, 70_000, 11 << 20} {
			key, data := fmt.Sprint("a b+ü/", size), noise(size)
			_, err := c.PutObject(t.Context(), "other", key, bytes.NewReader(data), int64(size), minio.PutObjectOptions{PartSize: 5 << 20})
			must(t, err)
			_, err = c.CopyObject(t.Context(), minio.CopyDestOptions{Bucket: *bucket, Object: key}, minio.CopySrcOptions{Bucket: "other", Object: key})
			must(t, err)
			object, err := c.GetObject(t.Context(), *bucket, key, minio.GetObjectOptions{})
			must(t, err)
			if got, err := io.ReadAll(object); err != nil || !bytes.Equal(got, data) {
				t.Fatalf("%s: read %d bytes: %v", key, len(got), err)
			}
			must(t, object.Close())
		}
		for failure := range c.RemoveObjects(t.Context(), "other", c.ListObjects(t.Context(), "other", minio.ListObjectsOptions{Recursive: true}), minio.RemoveObjectsOptions{}) {
			t.Error(failure.Err)
		}
		must(t, c.RemoveBucket(t.Context(), "other"))
	}
}

func TestABodyMustBeWhatItsHeadersSay(t *testing.T) {
	s := start(t)
	const framed = "5\r\nhello\r\n0\r\n\r\n"
	streaming := func(body string, headers ...string) *http.Request {
		request := s.request("PUT", "/bucket/k", body, headers...)
		sigv4.Sign(request, s.key.Id, s.key.Secret, "STREAMING-UNSIGNED-PAYLOAD-TRAILER", time.Now())
		return request
	}
	s.expect(400, "STREAMING", s.signed("PUT", "/bucket/k", framed, "Content-Encoding: aws-chunked", "X-Amz-Decoded-Content-Length: 5"))
	s.expect(400, "longer than the 1 bytes", streaming(framed, "X-Amz-Decoded-Content-Length: 1"))
	s.expect(400, "must name a checksum", streaming(framed, "X-Amz-Trailer: x-amz-checksum-"))
	s.expect(400, "tags", s.signed("POST", "/bucket?delete", "<Delete>"+strings.Repeat("<Object/>", 200_000)+"</Delete>"))
	s.lacks("k")
	s.expect(200, "", s.signed("PUT", "/bucket/k?x-amz-checksum-crc32=AAAAAA%3D%3D", "presigned with no body"))
}

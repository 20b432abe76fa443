package s3_test

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc64"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/s3"
)

func TestRangesAndConditionalReads(t *testing.T) {
	s := start(t)
	etag := s.put("k", []byte("0123456789"))
	if want := fmt.Sprintf(`"%x"`, md5.Sum([]byte("0123456789"))); etag != want {
		t.Errorf("the ETag is %s, want %s", etag, want)
	}
	const past, future = "Mon, 01 Jan 2001 00:00:00 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"
	for headers, want := range map[string]string{
		"Range: bytes=2-4":                                  "206 234",
		"Range: bytes=7-":                                   "206 789",
		"Range: bytes=-2":                                   "206 89",
		"Range: bytes=-20":                                  "206 0123456789",
		"Range: bytes=8-99999999999999999999":               "206 89",
		"Range: bytes=10-":                                  "416",
		"Range: bytes=-0":                                   "416",
		"Range: bytes=4-2":                                  "200 0123456789",
		"Range: bytes=0-1,4-5":                              "200 0123456789",
		"Range: bytes=2-4|If-Range: \"old\"":                "200 0123456789",
		"Range: bytes=2-4|If-Range: " + etag:                "206 234",
		"If-Match: \"x\", " + etag:                          "200 0123456789",
		"If-Match: \"x\"":                                   "412",
		"If-Match: W/" + etag:                               "412",
		"If-None-Match: W/" + etag:                          "304",
		"If-None-Match: " + etag:                            "304",
		"If-Modified-Since: " + future:                      "304",
		"If-Unmodified-Since: " + past:                      "412",
		"If-Match: *|If-Unmodified-Since: " + past:          "200 0123456789",
		"If-None-Match: \"x\"|If-Modified-Since: " + future: "200 0123456789",
	} {
		a := s.send(s.signed("GET", "/bucket/k", "", strings.Split(headers, "|")...))
		if got := fmt.Sprint(a.status, " ", a.body); got != want && (a.status < 300 || got[:3] != want) {
			t.Errorf("%s: got %s, want %s", headers, got, want)
		}
	}
}

func TestOneOfTwentyConditionalPutsWins(t *testing.T) {
	s := start(t)
	gateways := []*sdk.Client{s.Client, s.sdkFor(s.addGateway(s3.Config{}), s.key)}
	for _, size := range []int{100, 1<<20 + 100} {
		key := fmt.Sprint(size)
		var wins, winner atomic.Int32
		var puts errgroup.Group
		for i := range 20 {
			puts.Go(func() error {
				_, err := gateways[i%2].PutObject(t.Context(), &sdk.PutObjectInput{Bucket: bucket, Key: &key, Body: bytes.NewReader(noise(size + i)), IfNoneMatch: aws.String("*")})
				if err == nil {
					wins.Add(1)
					winner.Store(int32(i))
				} else if codeOf(err) != "PreconditionFailed" {
					return err
				}
				return nil
			})
		}
		if must(t, puts.Wait()); wins.Load() != 1 {
			t.Fatalf("%d won", wins.Load())
		}
		s.holds(key, noise(size+int(winner.Load())))
	}
	etag := s.put("k", []byte("one"))
	s.expect(412, "PreconditionFailed", s.signed("PUT", "/bucket/k", "two", `If-Match: "other"`))
	s.expect(412, "PreconditionFailed", s.signed("PUT", "/bucket/k", "two", `If-Match: ""`))
	s.expect(412, "PreconditionFailed", s.signed("DELETE", "/bucket/k", "", `If-Match: "other"`))
	s.expect(412, "PreconditionFailed", s.signed("DELETE", "/bucket/k", "", "If-Match: "))
	s.expect(200, "PreconditionFailed", s.signed("POST", "/bucket?delete", "<Delete><Object><Key>k</Key><ETag/></Object></Delete>"))
	s.expect(501, "NotImplemented", s.signed("POST", "/bucket?delete", "<Delete><Object><Key>k</Key></Object></Delete>", `If-Match: "other"`))
	s.expect(400, "must be a date", s.signed("PUT", "/bucket/c", "", "X-Amz-Copy-Source: bucket/k", "X-Amz-Copy-Source-If-Unmodified-Since: 2020-01-01"))
	s.expect(404, "NoSuchKey", s.signed("PUT", "/bucket/none", "two", "If-Match: "+etag))
	s.expect(200, "", s.signed("PUT", "/bucket/k", "two", "If-Match: "+etag))
}

func TestKeysAreTextNotPaths(t *testing.T) {
	s := start(t)
	keys := []string{"./a", "/a", "a", "a b+c%20;?&<\r\n>ü", "a/", "a/../b", "a//b", "a/b"}
	var objects []types.ObjectIdentifier
	for _, key := range keys {
		s.put(key, []byte(key))
		objects = append(objects, types.ObjectIdentifier{Key: &key})
	}
	listed, err := s.ListObjectsV2(t.Context(), &sdk.ListObjectsV2Input{Bucket: bucket})
	must(t, err)
	var got []string
	for _, object := range listed.Contents {
		s.holds(*object.Key, []byte(*object.Key))
		got = append(got, *object.Key)
	}
	if !slices.Equal(got, keys) {
		t.Errorf("listed %q", got)
	}
	// The SDK sends a CRC32, and no Content-MD5.
	deleted, err := s.DeleteObjects(t.Context(), &sdk.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Objects: objects}})
	if err != nil || len(deleted.Deleted) != len(keys) {
		t.Fatalf("deleted %v: %v", deleted, err)
	}
	s.expect(204, "", s.signed("DELETE", "/bucket", ""))
}

func TestDeleteObjectsChecksItsCRC(t *testing.T) {
	s := start(t)
	s.put("k", nil)
	const body = "<Delete><Object><Key>k</Key></Object></Delete>"
	s.expect(400, "BadDigest", s.signed("POST", "/bucket?delete", body, "X-Amz-Checksum-Crc32: "+crc32Of(nil)))
	s.holds("k", nil)
	s.expect(200, "<Deleted>", s.signed("POST", "/bucket?delete", body, "X-Amz-Checksum-Crc32: "+crc32Of([]byte(body))))
	s.lacks("k")
}

func TestListingOneAtATimeSkipsWholePrefixes(t *testing.T) {
	s := start(t)
	keys, want := []string{"a", "a.", "a/", "a0", "b/c/d", "é"}, []string{"a", "a.", "a/", "a0", "b/", "é"}
	for i := range 3000 {
		keys = append(keys, fmt.Sprint("a/", i))
	}
	var puts errgroup.Group
	for _, key := range keys {
		puts.Go(func() error {
			_, err := s.native.Put(t.Context(), *bucket, key, strings.NewReader(""), client.PutOptions{})
			return err
		})
	}
	must(t, puts.Wait())
	names := func(objects []types.Object, prefixes []types.CommonPrefix) (all []string) {
		for _, object := range objects {
			all = append(all, *object.Key)
		}
		for _, prefix := range prefixes {
			all = append(all, *prefix.Prefix)
		}
		return all
	}
	listV2 := func(prefix string) (all []string) {
		input := &sdk.ListObjectsV2Input{Bucket: bucket, Prefix: &prefix, Delimiter: aws.String("/"), MaxKeys: aws.Int32(1)}
		for pages := sdk.NewListObjectsV2Paginator(s.Client, input); pages.HasMorePages(); {
			page, err := pages.NextPage(t.Context())
			must(t, err)
			all = append(all, names(page.Contents, page.CommonPrefixes)...)
		}
		return all
	}
	var v1 []string
	for input := (&sdk.ListObjectsInput{Bucket: bucket, Delimiter: aws.String("/"), MaxKeys: aws.Int32(1), Marker: new(string)}); input.Marker != nil; {
		page, err := s.ListObjects(t.Context(), input)
		must(t, err)
		v1, input.Marker = append(v1, names(page.Contents, page.CommonPrefixes)...), page.NextMarker
	}
	if v2 := listV2(""); !slices.Equal(v1, want) || !slices.Equal(v2, want) {
		t.Errorf("version 1 lists %q, and version 2 %q", v1, v2)
	}
	under := slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, "a/1") })
	if got := listV2("a/1"); !slices.Equal(got, slices.Sorted(slices.Values(under))) {
		t.Errorf("listed %d of the %d keys under a prefix, or out of order", len(got), len(under))
	}
}

func TestMultipartWithAFullObjectCRC64(t *testing.T) {
	s, key, data := start(t), aws.String("k"), noise(10<<20+7)
	s.put("source", data)
	upload, err := s.CreateMultipartUpload(t.Context(), &sdk.CreateMultipartUploadInput{
		Bucket: bucket, Key: key, ChecksumAlgorithm: types.ChecksumAlgorithmCrc64nvme, Metadata: map[string]string{"colour": "red"},
	})
	must(t, err)
	done := &sdk.CompleteMultipartUploadInput{Bucket: bucket, Key: key, UploadId: upload.UploadId, MultipartUpload: &types.CompletedMultipartUpload{}}
	for i, piece := range slices.Collect(slices.Chunk(data, 5<<20)) {
		part := types.CompletedPart{PartNumber: aws.Int32(int32(i + 1))}
		if i == 1 {
			out, err := s.UploadPartCopy(t.Context(), &sdk.UploadPartCopyInput{
				Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: part.PartNumber,
				CopySource: aws.String("bucket/source"), CopySourceRange: aws.String(fmt.Sprintf("bytes=%d-%d", 5<<20, 10<<20-1)),
			})
			must(t, err)
			part.ETag, part.ChecksumCRC64NVME = out.CopyPartResult.ETag, out.CopyPartResult.ChecksumCRC64NVME
		} else {
			out, err := s.UploadPart(t.Context(), &sdk.UploadPartInput{
				Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: part.PartNumber, Body: bytes.NewReader(piece), ChecksumAlgorithm: types.ChecksumAlgorithmCrc64nvme,
			})
			must(t, err)
			part.ETag, part.ChecksumCRC64NVME = out.ETag, out.ChecksumCRC64NVME
		}
		done.MultipartUpload.Parts = append(done.MultipartUpload.Parts, part)
	}
	s.expect(204, "", s.signed("DELETE", "/bucket/source", ""))
	done.ChecksumCRC64NVME = aws.String("AAAAAAAAAAA=")
	if _, err := s.CompleteMultipartUpload(t.Context(), done); codeOf(err) != "BadDigest" {
		t.Fatalf("a wrong checksum gave %v", err)
	}
	want := base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint64(nil, crc64.Checksum(data, crc64.MakeTable(0x9a6c9329ac4bc9b5))))
	for range 2 { // The second is a client that missed the answer.
		done.ChecksumCRC64NVME = &want
		_, err = s.CompleteMultipartUpload(t.Context(), done)
		must(t, err)
	}
	head, err := s.HeadObject(t.Context(), &sdk.HeadObjectInput{Bucket: bucket, Key: key, ChecksumMode: types.ChecksumModeEnabled})
	if err != nil || *head.ChecksumCRC64NVME != want || head.ChecksumType != types.ChecksumTypeFullObject || !strings.HasSuffix(*head.ETag, `-3"`) || head.Metadata["colour"] != "red" {
		t.Fatalf("HEAD gave %+v: %v", head, err)
	}
	s.holds("k", data)
	if last := s.send(s.signed("GET", "/bucket/k?partNumber=3", "")); last.body != string(data[10<<20:]) || last.header.Get("X-Amz-Mp-Parts-Count") != "3" {
		t.Errorf("the last part is %v", last)
	}
}

func TestACopySharesItsStripesAndOutlivesItsSource(t *testing.T) {
	s, data := start(t), noise(3<<20)
	metadata := map[string]string{"note": "two\nlinés", "not a name": "x"}
	_, err := s.native.Put(t.Context(), *bucket, "native", bytes.NewReader(data), client.PutOptions{Metadata: metadata})
	must(t, err)
	s.expect(200, "CopyObjectResult", s.signed("PUT", "/bucket/copy", "", "X-Amz-Copy-Source: /bucket/native"))
	s.expect(400, "InvalidRequest", s.signed("PUT", "/bucket/copy", "", "X-Amz-Copy-Source: /bucket/copy"))
	status, err := s.admin.Status(t.Context(), &api.StatusRequest{})
	if err != nil || status.StripeBytes != int64(len(data)) {
		t.Errorf("stripes hold %d bytes: %v", status.GetStripeBytes(), err)
	}
	s.expect(204, "", s.signed("DELETE", "/bucket/native", ""))
	if out := s.holds("copy", data); out.Metadata["note"] != "=?UTF-8?b?dHdvCmxpbsOpcw==?=" || *out.MissingMeta != 1 || !strings.HasSuffix(*out.ETag, `-1"`) {
		t.Errorf("the copy has %v and ETag %s", out.Metadata, *out.ETag)
	}
}

func TestWhatIsNotBuiltChangesNothing(t *testing.T) {
	s := start(t)
	s.put("k", []byte("kept"))
	var requests []*http.Request
	for _, query := range []string{"acl", "tagging", "retention", "legal-hold", "versionId=3", "partNumber=1", "somethingNew"} {
		requests = append(requests, s.signed("PUT", "/bucket/k?"+query, "<xml/>"), s.signed("DELETE", "/bucket/k?"+query, ""))
	}
	for _, query := range []string{"versioning", "policy", "lifecycle", "encryption", "object-lock", "cors", "versions"} {
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			requests = append(requests, s.signed(method, "/bucket?"+query, ""))
		}
	}
	for _, header := range []string{
		"X-Amz-Server-Side-Encryption: AES256", "X-Amz-Server-Side-Encryption-Customer-Key: a", "X-Amz-Acl: public-read", "X-Amz-Tagging: a=b",
		"X-Amz-Object-Lock-Mode: COMPLIANCE", "X-Amz-Storage-Class: GLACIER", "X-Amz-Write-Offset-Bytes: 4", "Content-Range: bytes 0-2/9",
	} {
		requests = append(requests, s.signed("PUT", "/bucket/k", "new", header))
	}
	for _, request := range append(requests, s.signed("PUT", "/bucket/k?x-amz-acl=public-read", "new")) {
		s.expect(501, "NotImplemented", request)
	}
	s.holds("k", []byte("kept"))
}

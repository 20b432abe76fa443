package s3_test

import (
	"strings"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
)

// These hold the gateway to sentences of AWS's API reference.

func TestAnotherExpectedOwnerIsDenied(t *testing.T) {
	s := start(t)
	s.expect(200, "", s.signed("PUT", "/bucket/k", "kept", "X-Amz-Expected-Bucket-Owner: d3store"))
	s.expect(403, "AccessDenied", s.signed("DELETE", "/bucket/k", "", "X-Amz-Expected-Bucket-Owner: 111122223333"))
	s.expect(403, "AccessDenied", s.signed("PUT", "/bucket/c", "", "X-Amz-Copy-Source: bucket/k", "X-Amz-Source-Expected-Bucket-Owner: 111122223333"))
	s.holds("k", []byte("kept"))
	s.lacks("c")
}

func TestHeadersAreTakenAsDocumented(t *testing.T) {
	s := start(t)
	s.expect(400, "needs the checksum too", s.signed("PUT", "/bucket/k", "x", "X-Amz-Sdk-Checksum-Algorithm: CRC32"))
	s.lacks("k")
	s.expect(501, "NotImplemented", s.signed("PUT", "/other", "", "X-Amz-Bucket-Namespace: account-regional"))
	etag := s.expect(200, "", s.signed("PUT", "/bucket/k", "x", "X-Amz-Server-Side-Encryption-Bucket-Key-Enabled: false")).header.Get("ETag")
	request := s.signed("GET", "/bucket/k", "", `If-None-Match: "other"`)
	request.Header.Add("If-None-Match", etag)
	s.expect(304, "", request)
}

func TestListingsHaveTheDocumentedFields(t *testing.T) {
	s := start(t)
	for region, want := range map[string]int{"us-east-1": 1, "eu-west-1": 0} {
		listed, err := s.ListBuckets(t.Context(), &sdk.ListBucketsInput{BucketRegion: &region})
		if must(t, err); len(listed.Buckets) != want || want > 0 && *listed.Buckets[0].BucketRegion != region {
			t.Errorf("%s has %v", region, listed.Buckets)
		}
	}
	s.expect(400, "InvalidArgument", s.signed("GET", "/?max-buckets=0", ""))
	s.expect(400, "InvalidArgument", s.signed("GET", "/?max-buckets=10001", ""))

	s.put("a", nil)
	s.put("b", nil)
	s.expect(200, "<NextMarker>a<", s.signed("GET", "/bucket?max-keys=1&delimiter=/", ""))
	if page := s.expect(200, "<IsTruncated>true", s.signed("GET", "/bucket?max-keys=1", "")); strings.Contains(page.body, "NextMarker") {
		t.Errorf("with no delimiter, got %s", page.body)
	}
}

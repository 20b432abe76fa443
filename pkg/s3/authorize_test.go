package s3

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/pkg/client"
)

func TestEveryOperationNamesAnActionAndAResource(t *testing.T) {
	kinds := []resourceKind{serviceResource, bucketResource, objectResource}
	for _, op := range operations {
		if !strings.HasPrefix(string(op.action), "s3:") || !slices.Contains(kinds, op.resource) {
			t.Errorf("%s has the action %q and the resource %q", op.name, op.action, op.resource)
		}
		// Only DeleteObjects names its resources in its body.
		if op.resource != op.path && op.name != "DeleteObjects" {
			t.Errorf("%s has the path of a %s, but acts on a %s", op.name, op.path, op.resource)
		}
	}
}

func TestWhatEachKindOfKeyMayDo(t *testing.T) {
	mine := []string{"mine"}
	for _, op := range operations {
		reads := op.method == http.MethodGet || op.method == http.MethodHead
		needsNoBucket := op.name == "ListBuckets"
		for _, c := range []struct {
			key    client.AccessKey
			bucket string
			want   bool
		}{
			{client.AccessKey{Name: "unlimited"}, "other", true},
			{client.AccessKey{Name: "read-only", ReadOnly: true}, "other", reads},
			{client.AccessKey{Name: "limited", Buckets: mine}, "mine", true},
			{client.AccessKey{Name: "limited", Buckets: mine}, "other", needsNoBucket},
			{client.AccessKey{Name: "both", ReadOnly: true, Buckets: mine}, "mine", reads},
			{client.AccessKey{Name: "both", ReadOnly: true, Buckets: mine}, "other", needsNoBucket},
		} {
			err := authorize(c.key, op.action, resource{kind: op.resource, bucket: c.bucket})
			if (err == nil) != c.want || err != nil && toS3Error(err).code != accessDenied {
				t.Errorf("%s on %s with the %s key: got %v, want allowed = %v", op.name, c.bucket, c.key.Name, err, c.want)
			}
		}
	}
}

func TestEachKeyOfAMultiDeleteIsAuthorized(t *testing.T) {
	r := &request{bucket: "other", access: client.AccessKey{Buckets: []string{"mine"}}}
	if err := r.checkDeletion(deletion{Key: "k"}); err == nil || toS3Error(err).code != accessDenied {
		t.Errorf("got %v, want AccessDenied", err)
	}
}

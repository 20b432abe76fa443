package s3

import (
	"slices"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

// action is the IAM name of something that a key may be allowed to do.
type action string

const (
	actionAbortMultipartUpload       action = "s3:AbortMultipartUpload"
	actionCreateBucket               action = "s3:CreateBucket"
	actionDeleteBucket               action = "s3:DeleteBucket"
	actionDeleteObject               action = "s3:DeleteObject"
	actionGetBucketLocation          action = "s3:GetBucketLocation"
	actionGetObject                  action = "s3:GetObject"
	actionGetObjectTagging           action = "s3:GetObjectTagging"
	actionListAllMyBuckets           action = "s3:ListAllMyBuckets"
	actionListBucket                 action = "s3:ListBucket"
	actionListBucketMultipartUploads action = "s3:ListBucketMultipartUploads"
	actionListMultipartUploadParts   action = "s3:ListMultipartUploadParts"
	actionPutObject                  action = "s3:PutObject"
)

// readActions are the actions that a read-only key may take. Any other counts as a write.
var readActions = map[action]bool{
	actionGetBucketLocation:          true,
	actionGetObject:                  true,
	actionGetObjectTagging:           true,
	actionListAllMyBuckets:           true,
	actionListBucket:                 true,
	actionListBucketMultipartUploads: true,
	actionListMultipartUploadParts:   true,
}

// resourceKind says whether something is the whole service, a bucket or an object.
type resourceKind string

const (
	serviceResource resourceKind = "service"
	bucketResource  resourceKind = "bucket"
	objectResource  resourceKind = "object"
)

// resource is what an action is taken on. The service has no bucket, and only an object
// has a key. An object with no key stands for objects of the bucket that the request
// has yet to name, as DeleteObjects does in its body.
type resource struct {
	kind   resourceKind
	bucket string
	key    string
}

// authorize decides whether an access key may take an action on a resource, and returns
// AccessDenied if not. Every such decision is made here: for the operation itself, for
// the source of a copy, for each key of a DeleteObjects, and for each bucket listed.
func authorize(key client.AccessKey, act action, on resource) error {
	if key.ReadOnly && !readActions[act] {
		return accessDenied.because("The access key %q may only read.", key.Name)
	}
	limited := len(key.Buckets) > 0
	if limited && on.kind != serviceResource && !slices.Contains(key.Buckets, on.bucket) {
		return accessDenied.because("The access key %q may not use the bucket %.80q.", key.Name, on.bucket)
	}
	return nil
}

// checkOwners refuses a request that expects the bucket, or a copy's source bucket, to
// have another owner than it has.
func (r *request) checkOwners() error {
	for _, name := range []string{"X-Amz-Expected-Bucket-Owner", "X-Amz-Source-Expected-Bucket-Owner"} {
		if expected := r.header(name); expected != "" && expected != owner {
			return accessDenied.because("Every bucket belongs to %q, not to the %.40q of %s.", owner, expected, strings.ToLower(name))
		}
	}
	return nil
}

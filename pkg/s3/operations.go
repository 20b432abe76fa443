package s3

import "net/http"

// operation is one of S3's calls.
type operation struct {
	name string

	// action and resource are what the access key must be authorized for.
	action   action
	resource resourceKind

	// method, path, selector and copies say which requests are this operation.
	method string
	// path is the kind of resource that the URL names.
	path resourceKind
	// selector is a query parameter that the request must have, or empty.
	selector string
	// copies is set if the request has the header x-amz-copy-source. The source also needs
	// actionGetObject.
	copies bool

	// parameters are the other query parameters that the request may have.
	parameters []string
	handle     func(*request) error
}

var (
	listParameters = []string{"prefix", "delimiter", "max-keys", "encoding-type"}
	readParameters = []string{
		"partNumber", "versionId", "response-cache-control", "response-content-disposition", "response-content-encoding",
		"response-content-language", "response-content-type", "response-expires",
	}
)

// operations has every call that the gateway implements. A request is the first one that
// it matches, so a row with a selector comes before the same row without. A read-only key may
// call a row only if its action is in readActions.
var operations = []operation{
	{
		name:       "ListBuckets",
		action:     actionListAllMyBuckets,
		resource:   serviceResource,
		method:     http.MethodGet,
		path:       serviceResource,
		parameters: []string{"prefix", "max-buckets", "continuation-token", "bucket-region"},
		handle:     (*request).listBuckets,
	},
	{
		name:     "CreateBucket",
		action:   actionCreateBucket,
		resource: bucketResource,
		method:   http.MethodPut,
		path:     bucketResource,
		handle:   (*request).createBucket,
	},
	{
		name:     "DeleteBucket",
		action:   actionDeleteBucket,
		resource: bucketResource,
		method:   http.MethodDelete,
		path:     bucketResource,
		handle:   (*request).deleteBucket,
	},
	{
		name:     "HeadBucket",
		action:   actionListBucket,
		resource: bucketResource,
		method:   http.MethodHead,
		path:     bucketResource,
		handle:   (*request).headBucket,
	},
	{
		name:     "DeleteObjects",
		action:   actionDeleteObject,
		resource: objectResource,
		method:   http.MethodPost,
		path:     bucketResource,
		selector: "delete",
		handle:   (*request).deleteObjects,
	},
	{
		name:     "GetBucketLocation",
		action:   actionGetBucketLocation,
		resource: bucketResource,
		method:   http.MethodGet,
		path:     bucketResource,
		selector: "location",
		handle:   (*request).getBucketLocation,
	},
	{
		name:       "ListMultipartUploads",
		action:     actionListBucketMultipartUploads,
		resource:   bucketResource,
		method:     http.MethodGet,
		path:       bucketResource,
		selector:   "uploads",
		parameters: []string{"prefix", "delimiter", "max-uploads", "encoding-type", "key-marker", "upload-id-marker"},
		handle:     (*request).listUploads,
	},
	{
		name:       "ListObjectsV2",
		action:     actionListBucket,
		resource:   bucketResource,
		method:     http.MethodGet,
		path:       bucketResource,
		selector:   "list-type",
		parameters: append([]string{"continuation-token", "start-after", "fetch-owner"}, listParameters...),
		handle:     (*request).listObjectsV2,
	},
	{
		name:       "ListObjects",
		action:     actionListBucket,
		resource:   bucketResource,
		method:     http.MethodGet,
		path:       bucketResource,
		parameters: append([]string{"marker"}, listParameters...),
		handle:     (*request).listObjects,
	},
	{
		name:     "CreateMultipartUpload",
		action:   actionPutObject,
		resource: objectResource,
		method:   http.MethodPost,
		path:     objectResource,
		selector: "uploads",
		handle:   (*request).createUpload,
	},
	{
		name:     "CompleteMultipartUpload",
		action:   actionPutObject,
		resource: objectResource,
		method:   http.MethodPost,
		path:     objectResource,
		selector: "uploadId",
		handle:   (*request).completeUpload,
	},
	{
		name:       "UploadPartCopy",
		action:     actionPutObject,
		resource:   objectResource,
		method:     http.MethodPut,
		path:       objectResource,
		selector:   "uploadId",
		copies:     true,
		parameters: []string{"partNumber"},
		handle:     (*request).copyPart,
	},
	{
		name:       "UploadPart",
		action:     actionPutObject,
		resource:   objectResource,
		method:     http.MethodPut,
		path:       objectResource,
		selector:   "uploadId",
		parameters: []string{"partNumber"},
		handle:     (*request).putPart,
	},
	{
		name:     "AbortMultipartUpload",
		action:   actionAbortMultipartUpload,
		resource: objectResource,
		method:   http.MethodDelete,
		path:     objectResource,
		selector: "uploadId",
		handle:   (*request).abortUpload,
	},
	{
		name:       "ListParts",
		action:     actionListMultipartUploadParts,
		resource:   objectResource,
		method:     http.MethodGet,
		path:       objectResource,
		selector:   "uploadId",
		parameters: []string{"max-parts", "part-number-marker", "encoding-type"},
		handle:     (*request).listParts,
	},
	{
		name:     "CopyObject",
		action:   actionPutObject,
		resource: objectResource,
		method:   http.MethodPut,
		path:     objectResource,
		copies:   true,
		handle:   (*request).copyObject,
	},
	{
		name:     "PutObject",
		action:   actionPutObject,
		resource: objectResource,
		method:   http.MethodPut,
		path:     objectResource,
		handle:   (*request).putObject,
	},
	{
		name:       "DeleteObject",
		action:     actionDeleteObject,
		resource:   objectResource,
		method:     http.MethodDelete,
		path:       objectResource,
		parameters: []string{"versionId"},
		handle:     (*request).deleteObject,
	},
	{
		name:       "GetObjectAttributes",
		action:     actionGetObject,
		resource:   objectResource,
		method:     http.MethodGet,
		path:       objectResource,
		selector:   "attributes",
		parameters: []string{"versionId"},
		handle:     (*request).getAttributes,
	},
	{
		name:       "GetObjectTagging",
		action:     actionGetObjectTagging,
		resource:   objectResource,
		method:     http.MethodGet,
		path:       objectResource,
		selector:   "tagging",
		parameters: []string{"versionId"},
		handle:     (*request).getTagging,
	},
	{
		name:       "GetObject",
		action:     actionGetObject,
		resource:   objectResource,
		method:     http.MethodGet,
		path:       objectResource,
		parameters: readParameters,
		handle:     (*request).getObject,
	},
	{
		name:       "HeadObject",
		action:     actionGetObject,
		resource:   objectResource,
		method:     http.MethodHead,
		path:       objectResource,
		parameters: readParameters,
		handle:     (*request).getObject,
	},
}

package s3

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// level is what a request's path names.
type level int

const (
	onService level = iota
	onBucket
	onObject
)

// operation is one of S3's calls. A request is taken for it only if every one of
// its parameters is known, so that PUT ?acl can never overwrite an object.
type operation struct {
	name   string
	method string
	level  level
	// selector is the parameter that tells it from the ones after it.
	selector string
	copies   bool
	takes    []string
	run      func(*request) error
}

func (o operation) changes() bool { return o.method != http.MethodGet && o.method != http.MethodHead }

var (
	listParameters = []string{"prefix", "delimiter", "max-keys", "encoding-type"}
	readParameters = []string{
		"partNumber", "versionId", "response-cache-control", "response-content-disposition", "response-content-encoding",
		"response-content-language", "response-content-type", "response-expires",
	}
)

var operations = []operation{
	{"ListBuckets", "GET", onService, "", false, []string{"prefix", "max-buckets", "continuation-token", "bucket-region"}, (*request).listBuckets},

	{"CreateBucket", "PUT", onBucket, "", false, nil, (*request).createBucket},
	{"DeleteBucket", "DELETE", onBucket, "", false, nil, (*request).deleteBucket},
	{"HeadBucket", "HEAD", onBucket, "", false, nil, (*request).headBucket},
	{"DeleteObjects", "POST", onBucket, "delete", false, nil, (*request).deleteObjects},
	{"GetBucketLocation", "GET", onBucket, "location", false, nil, (*request).getBucketLocation},
	{
		"ListMultipartUploads", "GET", onBucket, "uploads", false,
		[]string{"prefix", "delimiter", "max-uploads", "encoding-type", "key-marker", "upload-id-marker"}, (*request).listUploads,
	},
	{
		"ListObjectsV2", "GET", onBucket, "list-type", false,
		append([]string{"continuation-token", "start-after", "fetch-owner"}, listParameters...), (*request).listObjectsV2,
	},
	{"ListObjects", "GET", onBucket, "", false, append([]string{"marker"}, listParameters...), (*request).listObjects},

	{"CreateMultipartUpload", "POST", onObject, "uploads", false, nil, (*request).createUpload},
	{"CompleteMultipartUpload", "POST", onObject, "uploadId", false, nil, (*request).completeUpload},
	{"UploadPartCopy", "PUT", onObject, "uploadId", true, []string{"partNumber"}, (*request).copyPart},
	{"UploadPart", "PUT", onObject, "uploadId", false, []string{"partNumber"}, (*request).putPart},
	{"AbortMultipartUpload", "DELETE", onObject, "uploadId", false, nil, (*request).abortUpload},
	{"ListParts", "GET", onObject, "uploadId", false, []string{"max-parts", "part-number-marker", "encoding-type"}, (*request).listParts},

	{"CopyObject", "PUT", onObject, "", true, nil, (*request).copyObject},
	{"PutObject", "PUT", onObject, "", false, nil, (*request).putObject},
	{"DeleteObject", "DELETE", onObject, "", false, []string{"versionId"}, (*request).deleteObject},
	{"GetObjectAttributes", "GET", onObject, "attributes", false, []string{"versionId"}, (*request).getAttributes},
	{"GetObjectTagging", "GET", onObject, "tagging", false, []string{"versionId"}, (*request).getTagging},
	{"GetObject", "GET", onObject, "", false, readParameters, (*request).getObject},
	{"HeadObject", "HEAD", onObject, "", false, readParameters, (*request).getObject},
}

// unbuiltHeaders are prefixes of the headers that ask for a feature that is not
// built, with the values that ask for nothing more than is so already.
var unbuiltHeaders = []struct {
	prefix   string
	harmless []string
}{
	{"X-Amz-Acl", []string{"private", "bucket-owner-full-control", "bucket-owner-read"}},
	{"X-Amz-Bucket-Namespace", []string{"global"}},
	{"X-Amz-Bucket-Object-Lock-Enabled", []string{"false"}},
	{"X-Amz-Copy-Source-Server-Side-Encryption", nil},
	{"X-Amz-Grant-", nil},
	{"X-Amz-If-Match-", nil},
	{"X-Amz-Mfa", nil},
	{"X-Amz-Object-Lock-", nil},
	{"X-Amz-Object-Ownership", []string{"bucketownerenforced"}},
	{"X-Amz-Rename-Source", nil},
	{"X-Amz-Server-Side-Encryption", []string{"false"}}, // as in Bucket-Key-Enabled
	{"X-Amz-Storage-Class", []string{"standard"}},
	{"X-Amz-Tagging", []string{"copy", "replace"}},
	{"X-Amz-Website-Redirect-Location", nil},
	{"X-Amz-Write-Offset-Bytes", nil},
}

func route(method string, at level, query url.Values, header http.Header) (operation, error) {
	_, copies := header["X-Amz-Copy-Source"]
	i := slices.IndexFunc(operations, func(o operation) bool {
		return o.method == method && o.level == at && (o.selector == "" || query.Has(o.selector)) && o.copies == (copies && method == http.MethodPut)
	})
	var op operation
	if i >= 0 {
		op = operations[i]
	}
	for name := range query {
		if name != op.selector && name != "x-id" && !isAmz(name) && !slices.Contains(op.takes, name) {
			return op, notImplemented.because("%s with ?%.60s is not implemented. docs/s3.md lists what is.", method, name)
		}
	}
	switch {
	case i < 0 && (method == http.MethodPost || method == http.MethodOptions):
		return op, notImplemented.because("Browser uploads and CORS are not implemented. A presigned PUT works.")
	case i < 0:
		return op, methodNotAllowed.because("%.20s is not allowed on this resource.", method)
	}
	if err := checkVersion(query.Get("versionId")); err != nil {
		return op, err
	}
	return op, checkHeaders(header)
}

func isAmz(name string) bool { return len(name) > 6 && strings.EqualFold(name[:6], "x-amz-") }

// checkVersion accepts the one version that an object has without versioning.
func checkVersion(id string) error {
	if id != "" && id != "null" {
		return notImplemented.because("Versioning is not implemented; leave out the version id.")
	}
	return nil
}

func checkHeaders(header http.Header) error {
	for name, values := range header {
		for _, unbuilt := range unbuiltHeaders {
			if !strings.HasPrefix(name, unbuilt.prefix) {
				continue
			}
			for _, value := range values {
				if value != "" && !slices.Contains(unbuilt.harmless, strings.ToLower(value)) {
					return notImplemented.because("The header %s asks for a feature that is not implemented; leave it out.", strings.ToLower(name))
				}
			}
		}
	}
	return nil
}

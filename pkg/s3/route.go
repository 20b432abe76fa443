package s3

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// unsupportedHeaders lists, by prefix, the headers that ask for a feature that is not
// implemented. A harmless value asks only for what the gateway does anyway.
var unsupportedHeaders = []struct {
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

// route finds the operation that a request asks for. It refuses a request with a
// parameter that the operation does not know, so that PUT ?acl can never overwrite an
// object.
func route(method string, path resourceKind, query url.Values, header http.Header) (operation, error) {
	_, hasSource := header["X-Amz-Copy-Source"]
	copies := hasSource && method == http.MethodPut
	i := slices.IndexFunc(operations, func(o operation) bool {
		selected := o.selector == "" || query.Has(o.selector)
		return o.method == method && o.path == path && o.copies == copies && selected
	})
	var op operation
	if i >= 0 {
		op = operations[i]
	}
	for name := range query {
		if name != op.selector && name != "x-id" && !isAmz(name) && !slices.Contains(op.parameters, name) {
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

// isAmz reports whether a header or parameter starts with x-amz-, in any case.
func isAmz(name string) bool { return len(name) > 6 && strings.EqualFold(name[:6], "x-amz-") }

// checkVersion accepts the one version that an object has without versioning.
func checkVersion(id string) error {
	if id != "" && id != "null" {
		return notImplemented.because("Versioning is not implemented; leave out the version id.")
	}
	return nil
}

// checkHeaders refuses a request that has one of the unsupportedHeaders.
func checkHeaders(header http.Header) error {
	for name, values := range header {
		for _, unsupported := range unsupportedHeaders {
			if !strings.HasPrefix(name, unsupported.prefix) {
				continue
			}
			for _, value := range values {
				if value != "" && !slices.Contains(unsupported.harmless, strings.ToLower(value)) {
					return notImplemented.because("The header %s asks for a feature that is not implemented; leave it out.", strings.ToLower(name))
				}
			}
		}
	}
	return nil
}

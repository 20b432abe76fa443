package s3

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/d3store/d3store/pkg/client"
)

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

// listsETag reports whether a comma-separated list has an ETag, or *. An entry that is
// marked W/ counts only if weakly is set.
func listsETag(list, etag string, weakly bool) bool {
	for entry := range strings.SplitSeq(list, ",") {
		entry, weak := strings.CutPrefix(strings.TrimSpace(entry), "W/")
		entry = unquoted(entry)
		if (weakly || !weak) && (entry == "*" || entry == etag) {
			return true
		}
	}
	return false
}

// evaluateConditions evaluates the conditional headers of a read, and returns 200, 304 or 412. As
// in RFC 9110, a condition on the ETag outranks one on the time. The prefix goes before
// each header's name.
func evaluateConditions(header http.Header, prefix string, object client.Object) int {
	modifiedSince := func(name string) (modified, asked bool) {
		since, err := http.ParseTime(header.Get(prefix + name))
		return object.Modified.Truncate(time.Second).After(since), err == nil
	}
	if list := strings.Join(header.Values(prefix+"If-Match"), ","); list != "" {
		if !listsETag(list, object.ETag, false) {
			return http.StatusPreconditionFailed
		}
	} else if modified, asked := modifiedSince("If-Unmodified-Since"); asked && modified {
		return http.StatusPreconditionFailed
	}
	if list := strings.Join(header.Values(prefix+"If-None-Match"), ","); list != "" {
		if listsETag(list, object.ETag, true) {
			return http.StatusNotModified
		}
	} else if modified, asked := modifiedSince("If-Modified-Since"); asked && !modified {
		return http.StatusNotModified
	}
	return http.StatusOK
}

// ifRangeHolds reports whether If-Range allows a range. If not, the whole object is
// sent, so that a resumed download cannot splice two versions.
func ifRangeHolds(ifRange string, object client.Object) bool {
	return ifRange == "" || ifRange == quoted(object.ETag) || ifRange == object.Modified.UTC().Format(http.TimeFormat)
}

// writeCondition returns the condition in the headers of a write.
func writeCondition(header http.Header) (client.Condition, error) {
	if header.Get("If-Unmodified-Since") != "" || header.Get("If-Modified-Since") != "" {
		return client.Condition{}, notImplemented.because("A write cannot be conditional on a time; use If-Match.")
	}
	ifMatch := header.Values("If-Match")
	ifNoneMatch := header.Values("If-None-Match")
	if max(len(ifMatch), len(ifNoneMatch)) > 1 || strings.Contains(header.Get("If-Match")+header.Get("If-None-Match"), ",") {
		return client.Condition{}, notImplemented.because("A conditional write takes one ETag.")
	}
	return client.Condition{IfMatch: wantedETag(ifMatch), IfNoneMatch: wantedETag(ifNoneMatch)}, nil
}

// refuseConditions returns an error if the request has a conditional header. The advice
// in instead ends the message.
func (r *request) refuseConditions(instead string) error {
	if condition, err := writeCondition(r.in.Header); err != nil || condition != (client.Condition{}) {
		return notImplemented.because("This request cannot have a condition in its headers. %s", instead)
	}
	return nil
}

// wantedETag returns the first of the given ETags, or "" if there are none. An empty one
// is still a condition, so it becomes an ETag that no object has.
func wantedETag(given []string) string {
	if len(given) == 0 {
		return ""
	}
	return cmp.Or(unquoted(given[0]), "-")
}

// checkSourceDates refuses a copy whose conditions have a malformed date. A read would
// ignore it, but a copy also writes.
func checkSourceDates(header http.Header) error {
	for _, name := range []string{"X-Amz-Copy-Source-If-Modified-Since", "X-Amz-Copy-Source-If-Unmodified-Since"} {
		if _, err := http.ParseTime(header.Get(name)); err != nil && header.Values(name) != nil {
			return invalidArgument.because("%s must be a date like %q.", strings.ToLower(name), http.TimeFormat)
		}
	}
	return nil
}

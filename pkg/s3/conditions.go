package s3

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/d3store/d3store/pkg/client"
)

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

func listsETag(list, etag string) bool {
	for entry := range strings.SplitSeq(list, ",") {
		if entry = unquoted(strings.TrimPrefix(strings.TrimSpace(entry), "W/")); entry == "*" || entry == etag {
			return true
		}
	}
	return false
}

// judgeRead returns 200, 304 or 412, by RFC 9110: a condition on the ETag outranks
// the one on the time. The prefix goes before each header's name.
func judgeRead(header http.Header, prefix string, object client.Object) int {
	modifiedSince := func(name string) (modified, asked bool) {
		since, err := http.ParseTime(header.Get(prefix + name))
		return object.Modified.Truncate(time.Second).After(since), err == nil
	}
	if list := header.Get(prefix + "If-Match"); list != "" {
		if !listsETag(list, object.ETag) {
			return http.StatusPreconditionFailed
		}
	} else if modified, asked := modifiedSince("If-Unmodified-Since"); asked && modified {
		return http.StatusPreconditionFailed
	}
	if list := header.Get(prefix + "If-None-Match"); list != "" {
		if listsETag(list, object.ETag) {
			return http.StatusNotModified
		}
	} else if modified, asked := modifiedSince("If-Modified-Since"); asked && !modified {
		return http.StatusNotModified
	}
	return http.StatusOK
}

// rangeStands reports whether If-Range allows a range. If not, the whole object is
// sent, so that a resumed download cannot splice two versions.
func rangeStands(ifRange string, object client.Object) bool {
	return ifRange == "" || ifRange == quoted(object.ETag) || ifRange == object.Modified.UTC().Format(http.TimeFormat)
}

func writeCondition(header http.Header) (client.Condition, error) {
	if header.Get("If-Unmodified-Since") != "" || header.Get("If-Modified-Since") != "" {
		return client.Condition{}, notImplemented.because("A write cannot be conditional on a time; use If-Match.")
	}
	ifMatch, ifNoneMatch := header.Values("If-Match"), header.Values("If-None-Match")
	if max(len(ifMatch), len(ifNoneMatch)) > 1 || strings.Contains(header.Get("If-Match")+header.Get("If-None-Match"), ",") {
		return client.Condition{}, notImplemented.because("A conditional write takes one ETag.")
	}
	return client.Condition{IfMatch: wantedETag(ifMatch), IfNoneMatch: wantedETag(ifNoneMatch)}, nil
}

func (r *request) refuseConditions(instead string) error {
	if condition, err := writeCondition(r.in.Header); err != nil || condition != (client.Condition{}) {
		return notImplemented.because("This request cannot have a condition in its headers. %s", instead)
	}
	return nil
}

// wantedETag takes no text or one. Text that is empty is still a condition, on an
// ETag that no object has.
func wantedETag(given []string) string {
	if len(given) == 0 {
		return ""
	}
	return cmp.Or(unquoted(given[0]), "-")
}

// checkSourceDates refuses what a read would ignore, since a copy also writes.
func checkSourceDates(header http.Header) error {
	for _, name := range []string{"X-Amz-Copy-Source-If-Modified-Since", "X-Amz-Copy-Source-If-Unmodified-Since"} {
		if _, err := http.ParseTime(header.Get(name)); err != nil && header.Values(name) != nil {
			return invalidArgument.because("%s must be a date like %q.", strings.ToLower(name), http.TimeFormat)
		}
	}
	return nil
}

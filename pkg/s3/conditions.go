package s3

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/d3store/d3store/pkg/client"
)

func unquoted(etag string) string { return strings.Trim(strings.TrimSpace(etag), `"`) }

// listsETag counts an entry that is marked W/ only if a weak match will do.
func listsETag(list, etag string, weakly bool) bool {
	for entry := range strings.SplitSeq(list, ",") {
		entry, weak := strings.CutPrefix(strings.TrimSpace(entry), "W/")
		if entry = unquoted(entry); (weakly || !weak) && (entry == "*" || entry == etag) {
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

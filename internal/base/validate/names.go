package validate

import (
	"cmp"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

const (
	// MaxKeyBytes bounds an object's key, as in S3.
	MaxKeyBytes = 1024
	// MaxMetadataBytes bounds an object's metadata, names and values together.
	MaxMetadataBytes = 8 << 10
	// MaxParts is the highest number of a part, as in S3.
	MaxParts = 10_000

	maxDigestBytes = 128
	maxLabelBytes  = 64
)

var bucketPattern = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?$`)

// Bucket accepts names that can be part of a host name.
func Bucket(name string) error {
	if !bucketPattern.MatchString(name) || strings.Contains(name, "..") {
		return fault.Invalid("%.80q cannot name a bucket: use up to 63 lower-case letters, digits, dots and hyphens, "+
			"with a letter or digit at each end", name)
	}
	return nil
}

// Key accepts any UTF-8 text up to MaxKeyBytes.
func Key(key string) error {
	if key == "" {
		return fault.Invalid("the key is empty; name the object as BUCKET/KEY")
	}
	return Prefix(key)
}

// Prefix is Key for text that may be empty.
func Prefix(key string) error {
	switch {
	case len(key) > MaxKeyBytes:
		return fault.Invalid("the key %.40q… is %d bytes long; shorten it to %d", key, len(key), MaxKeyBytes)
	case !utf8.ValidString(key):
		return fault.Invalid("the key %q is not UTF-8; rename it", key)
	}
	return nil
}

// Metadata accepts UTF-8 text up to MaxMetadataBytes in all.
func Metadata(sets ...map[string]string) error {
	total := 0
	for _, metadata := range sets {
		for name, value := range metadata {
			if !utf8.ValidString(name) || !utf8.ValidString(value) {
				return fault.Invalid("the metadata under %.80q is not UTF-8", name)
			}
			total += max(len(name), 1) + len(value)
		}
	}
	if total > MaxMetadataBytes {
		return fault.Invalid("the metadata takes %d bytes; the limit is %d", total, MaxMetadataBytes)
	}
	return nil
}

// Digests accepts ETags and checksums, which may be empty.
func Digests(digests ...string) error {
	forbidden := func(r rune) bool { return r < ' ' || r > '~' || r == '"' }
	for _, digest := range digests {
		if len(digest) > maxDigestBytes || strings.ContainsFunc(digest, forbidden) {
			return fault.Invalid("%.80q cannot be an ETag or a checksum: use up to %d bytes of ASCII, without quotes", digest, maxDigestBytes)
		}
	}
	return nil
}

// Put accepts all that a writer says of an object but its extents.
func Put(put *api.Put) error {
	object := put.GetObject()
	condition := put.GetCondition()
	return cmp.Or(
		Bucket(put.GetBucket()),
		Key(object.GetKey()),
		Metadata(object.GetMetadata(), object.GetHeaders()),
		Digests(object.GetEtag(), object.GetChecksum(), condition.GetIfMatch(), condition.GetIfNoneMatch()),
	)
}

// Listing accepts a request for a page of a bucket.
func Listing(request *api.ListObjectsRequest) error {
	return cmp.Or(Bucket(request.GetBucket()),
		Prefix(request.GetPrefix()), Prefix(request.GetDelimiter()), Prefix(request.GetAfter()))
}

// Label accepts the id of a node, a rack or a metaserver. Commas and equals
// signs are kept for lists of them.
func Label(kind, label string) error {
	forbidden := func(r rune) bool { return !unicode.IsPrint(r) || r == ',' || r == '=' }
	if label == "" || len(label) > maxLabelBytes || !utf8.ValidString(label) ||
		strings.ContainsFunc(label, forbidden) || strings.TrimSpace(label) != label {
		return fault.Invalid("%.80q cannot be a %s: use 1 to %d bytes of printable text without , or =", label, kind, maxLabelBytes)
	}
	return nil
}

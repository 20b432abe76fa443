package s3

import (
	"encoding/base64"
	"strings"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/pkg/client"
)

const maxPage = 1000

// pageLimit parses the size of a page, and caps it at maxPage, which is also the
// default.
func pageLimit(name, text string) (int, error) {
	limit, err := parseCount(name, text, maxPage)
	return min(limit, maxPage), err
}

// listing is what every listing of keys asks for.
type listing struct {
	client.ListOptions
	encoding string
}

// newListing reads the parameters that all listings share. limitName is the one that has
// the page size.
func (r *request) newListing(limitName, after string) (l listing, err error) {
	l.Prefix = r.query.Get("prefix")
	l.Delimiter = r.query.Get("delimiter")
	l.After = after
	l.encoding = r.query.Get("encoding-type")
	if l.encoding != "" && l.encoding != "url" {
		return l, invalidArgument.because("encoding-type can only be url.")
	}
	l.Limit, err = pageLimit(limitName, r.query.Get(limitName))
	return l, err
}

// encode escapes a key if the client asked for encoding-type=url.
func (l listing) encode(key string) string {
	if l.encoding == "" {
		return key
	}
	return sigv4.EscapePath(key)
}

func (l listing) addPrefixes(d *document, prefixes []string) *document {
	for _, prefix := range prefixes {
		d.begin("CommonPrefixes").add("Prefix", l.encode(prefix)).end()
	}
	return d.addIfSet("Delimiter", l.encode(l.Delimiter)).addIfSet("EncodingType", l.encoding)
}

// list fetches a page, and starts the answer with all that ListObjects and ListObjectsV2
// share.
func (r *request) list(l listing, withOwner bool) (page client.Page, d *document, err error) {
	if l.Limit == 0 {
		err = r.checkBucket()
	} else {
		page, err = r.store.List(r.ctx, r.bucket, l.ListOptions)
	}
	d = newDocument("ListBucketResult").add("Name", r.bucket).add("Prefix", l.encode(l.Prefix)).
		number("MaxKeys", int64(l.Limit)).flag("IsTruncated", page.Next != "")
	for _, object := range page.Objects {
		d.begin("Contents").add("Key", l.encode(object.Key)).time("LastModified", object.Modified).
			etag(object.ETag).number("Size", object.Size).add("StorageClass", storageClass)
		if withOwner {
			d.addOwner("Owner")
		}
		d.end()
	}
	return page, l.addPrefixes(d, page.Prefixes), err
}

func (r *request) listObjects() error {
	l, err := r.newListing("max-keys", r.query.Get("marker"))
	if err != nil {
		return err
	}
	page, d, err := r.list(l, true)
	if err != nil {
		return err
	}
	if l.Delimiter == "" {
		page.Next = "" // The client goes on from the last key.
	}
	return r.answer(d.add("Marker", l.encode(l.After)).addIfSet("NextMarker", l.encode(page.Next)))
}

func (r *request) listObjectsV2() error {
	l, err := r.newListing("max-keys", r.query.Get("start-after"))
	if err != nil {
		return err
	}
	token := r.query.Get("continuation-token")
	after, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || r.query.Get("list-type") != "2" {
		return invalidArgument.because("list-type must be 2, and the continuation token one that a listing returned.")
	}
	if token != "" {
		l.After = string(after)
	}
	page, d, err := r.list(l, strings.EqualFold(r.query.Get("fetch-owner"), "true"))
	if err != nil {
		return err
	}
	if r.query.Has("continuation-token") {
		d.add("ContinuationToken", token)
	}
	d.number("KeyCount", int64(len(page.Objects)+len(page.Prefixes)))
	d.addIfSet("StartAfter", l.encode(r.query.Get("start-after")))
	d.addIfSet("NextContinuationToken", base64.RawURLEncoding.EncodeToString([]byte(page.Next)))
	return r.answer(d)
}

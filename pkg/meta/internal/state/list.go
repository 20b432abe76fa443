package state

import (
	"bytes"
	"strings"

	"github.com/d3store/d3store/api"
)

// MaxPage is the most entries in one page of any listing.
const MaxPage = 1000

// List returns one page of a bucket. It seeks past each rolled-up prefix, so the
// cost follows the page, not the bucket.
func (tx *Tx) List(request *api.ListObjectsRequest) (*api.ListObjectsResponse, error) {
	if err := tx.CheckBucket(request.Bucket); err != nil {
		return nil, err
	}
	response := &api.ListObjectsResponse{}
	response.Prefixes, response.Next = tx.listPage(objectsTable, request, nil, func(key string, value []byte) {
		object := &api.Object{}
		tx.decode(objectsTable, value, object)
		object.Key = key
		object.Metadata = nil
		object.Headers = nil
		response.Objects = append(response.Objects, object)
	})
	return response, nil
}

// listPage walks a table whose keys begin with an objectKey. It visits the entries
// that are not rolled up, and returns the prefixes, and the last name if more
// follow. With afterSuffix, entries of the key After that end higher are included.
func (tx *Tx) listPage(t table, request *api.ListObjectsRequest, afterSuffix []byte, visit func(key string, value []byte)) (prefixes []string, next string) {
	left := int(request.Limit)
	if left <= 0 || left > MaxPage {
		left = MaxPage
	}
	base := nameKey(request.Bucket)
	within := func(text string) []byte { return append(bytes.Clone(base), encodeKey(text)...) }
	scope := within(request.Prefix)
	resume := append(objectKey(request.Bucket, request.After), afterSuffix...)
	last := ""
	cursor := tx.table(t).cursor()
	stored, value := cursor.seek(within(max(request.Prefix, request.After)))
	for stored != nil && bytes.HasPrefix(stored, scope) {
		name, rolledUp := rollUp(decodeKey(stored[len(base):]), request.Prefix, request.Delimiter)
		pastSuffix := afterSuffix != nil && !rolledUp && bytes.Compare(stored, resume) > 0
		if name > request.After || pastSuffix {
			left--
			if left < 0 {
				return prefixes, last
			}
			last = name
			if rolledUp {
				prefixes = append(prefixes, name)
			} else {
				visit(name, payloadOf(value))
			}
		}
		if rolledUp {
			stored, value = cursor.seek(append(within(name), 0xff)) // No encoded byte is this high.
		} else {
			stored, value = cursor.next()
		}
	}
	return prefixes, ""
}

// rollUp cuts a key after the first delimiter that follows the prefix.
func rollUp(key, prefix, delimiter string) (name string, rolledUp bool) {
	if at := strings.Index(key[len(prefix):], delimiter); delimiter != "" && at >= 0 {
		return key[:len(prefix)+at+len(delimiter)], true
	}
	return key, false
}

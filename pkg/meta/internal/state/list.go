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
	limit := int(request.Limit)
	if limit <= 0 || limit > MaxPage {
		limit = MaxPage
	}
	base := named(request.Bucket)
	within := func(text string) []byte { return append(bytes.Clone(base), shifted(text)...) }
	scope := within(request.Prefix)
	response, last := &api.ListObjectsResponse{}, ""
	cursor := tx.table(objectsTable).Cursor()
	stored, value := cursor.Seek(within(max(request.Prefix, request.After)))
	for stored != nil && bytes.HasPrefix(stored, scope) {
		name, rolledUp := rollUp(unshifted(stored[len(base):]), request.Prefix, request.Delimiter)
		if name > request.After {
			if len(response.Objects)+len(response.Prefixes) == limit {
				response.Next = last
				break
			}
			if last = name; rolledUp {
				response.Prefixes = append(response.Prefixes, name)
			} else {
				object := &api.Object{}
				tx.decode(objectsTable, value, object)
				object.Key, object.Metadata = name, nil
				response.Objects = append(response.Objects, object)
			}
		}
		if rolledUp {
			stored, value = cursor.Seek(append(within(name), 0xff)) // No shifted byte is this high.
		} else {
			stored, value = cursor.Next()
		}
	}
	return response, nil
}

// rollUp cuts a key after the first delimiter that follows the prefix.
func rollUp(key, prefix, delimiter string) (name string, rolledUp bool) {
	if at := strings.Index(key[len(prefix):], delimiter); delimiter != "" && at >= 0 {
		return key[:len(prefix)+at+len(delimiter)], true
	}
	return key, false
}

package transfer

import (
	"context"
	"fmt"
	"iter"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

// Location is a bucket with a key or prefix. The key is taken byte for byte:
// a//b and a/../b are keys like any other.
type Location struct{ Bucket, Key string }

func (l Location) String() string {
	if l.Key == "" {
		return l.Bucket
	}
	return l.Bucket + "/" + l.Key
}

// IsFolder reports whether l is a whole bucket, or a prefix that ends in a slash.
func (l Location) IsFolder() bool { return l.Key == "" || strings.HasSuffix(l.Key, "/") }

// Folder returns the prefix of the keys inside l. It ends in a slash unless it is empty,
// so that dir never takes in dir2.
func (l Location) Folder() string {
	if l.IsFolder() {
		return l.Key
	}
	return l.Key + "/"
}

// Pages yields a listing page by page, and ends after an error.
func Pages(ctx context.Context, store *client.Client, bucket string, options client.ListOptions) iter.Seq2[client.Page, error] {
	return func(yield func(client.Page, error) bool) {
		for {
			page, err := store.List(ctx, bucket, options)
			if !yield(page, err) || err != nil || page.Next == "" {
				return
			}
			options.After = page.Next
		}
	}
}

// NothingUnder returns the error for a folder that holds no object.
func NothingUnder(l Location) error {
	return fmt.Errorf("nothing is stored under %s/%s; `d3ctl ls %s` shows what there is", l.Bucket, l.Folder(), l.Bucket)
}

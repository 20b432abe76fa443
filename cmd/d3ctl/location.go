package main

import (
	"context"
	"iter"
	"strings"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

// location is a bucket with a key or prefix. The key is taken byte for byte:
// a//b and a/../b are keys like any other.
type location struct{ bucket, key string }

func (l location) String() string {
	if l.key == "" {
		return l.bucket
	}
	return l.bucket + "/" + l.key
}

// parsePrefix reads BUCKET or BUCKET/PREFIX.
func parsePrefix(text string) (location, error) {
	bucket, key, _ := strings.Cut(strings.TrimPrefix(text, "s3://"), "/")
	if bucket == "" {
		return location{}, cli.Usagef("%q does not start with a bucket; write BUCKET/KEY", text)
	}
	if err := validate.Bucket(bucket); err != nil {
		return location{}, err
	}
	return location{bucket, key}, validate.Prefix(key)
}

// parseObject reads BUCKET/KEY.
func parseObject(text string) (location, error) {
	l, err := parsePrefix(text)
	if err == nil && l.key == "" {
		err = cli.Usagef("%q names no object; write BUCKET/KEY", text)
	}
	return l, err
}

func parseBucket(text string) (string, error) {
	l, err := parsePrefix(text)
	if err == nil && l.key != "" {
		err = cli.Usagef("%q is more than a bucket; write %s alone", text, l.bucket)
	}
	return l.bucket, err
}

func (l location) isFolder() bool { return l.key == "" || strings.HasSuffix(l.key, "/") }

// folder is the prefix of the keys inside l, so that dir never takes in dir2.
func (l location) folder() string {
	if l.isFolder() {
		return l.key
	}
	return l.key + "/"
}

// pages yields a listing page by page, and ends after an error.
func (a *app) pages(ctx context.Context, bucket string, options client.ListOptions) iter.Seq2[client.Page, error] {
	return func(yield func(client.Page, error) bool) {
		for {
			page, err := a.client.List(ctx, bucket, options)
			if !yield(page, err) || err != nil || page.Next == "" {
				return
			}
			options.After = page.Next
		}
	}
}

package main

import (
	"strings"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/validate"
)

// parsePrefix reads BUCKET or BUCKET/PREFIX.
func parsePrefix(text string) (transfer.Location, error) {
	bucket, key, _ := strings.Cut(strings.TrimPrefix(text, "s3://"), "/")
	if bucket == "" {
		return transfer.Location{}, cli.Usagef("%q does not start with a bucket; write BUCKET/KEY", text)
	}
	if err := validate.Bucket(bucket); err != nil {
		return transfer.Location{}, err
	}
	return transfer.Location{Bucket: bucket, Key: key}, validate.Prefix(key)
}

// parseObject reads BUCKET/KEY.
func parseObject(text string) (transfer.Location, error) {
	l, err := parsePrefix(text)
	if err == nil && l.Key == "" {
		err = cli.Usagef("%q names no object; write BUCKET/KEY", text)
	}
	return l, err
}

// parseBucket reads a BUCKET with no key.
func parseBucket(text string) (string, error) {
	l, err := parsePrefix(text)
	if err == nil && l.Key != "" {
		err = cli.Usagef("%q is more than a bucket; write %s alone", text, l.Bucket)
	}
	return l.Bucket, err
}

package client

import (
	"context"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/validate"
)

// Bucket is a named set of objects.
type Bucket struct {
	Name    string
	Created time.Time
}

// CreateBucket makes a bucket. Its name is up to 63 lower-case letters, digits,
// dots and hyphens.
func (c *Client) CreateBucket(ctx context.Context, name string) error {
	if err := validate.Bucket(name); err != nil {
		return public(err)
	}
	_, err := c.meta.CreateBucket(ctx, &api.CreateBucketRequest{Name: name})
	return public(err)
}

// DeleteBucket removes an empty bucket.
func (c *Client) DeleteBucket(ctx context.Context, name string) error {
	if err := validate.Bucket(name); err != nil {
		return public(err)
	}
	_, err := c.meta.DeleteBucket(ctx, &api.DeleteBucketRequest{Name: name})
	return public(err)
}

// Buckets returns every bucket, by name.
func (c *Client) Buckets(ctx context.Context) ([]Bucket, error) {
	response, err := c.meta.ListBuckets(ctx, &api.ListBucketsRequest{})
	var buckets []Bucket
	for _, bucket := range response.GetBuckets() {
		buckets = append(buckets, Bucket{Name: bucket.Name, Created: time.Unix(0, bucket.CreatedUnixNano)})
	}
	return buckets, public(err)
}

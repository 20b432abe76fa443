// S3load measures any S3 endpoint under the loads of docs/s3-benchmarks.md. It
// takes its key from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, works in buckets
// of its own, checks every byte that it reads, and deletes what it wrote.
package main

// Package s3clients drives the built gateway with Debian's S3 tools. Run it with
// -tags debian; it needs awscli, nginx-light, python3-boto3, rclone, restic and s3cmd.
package s3clients

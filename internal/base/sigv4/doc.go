// Package sigv4 is the arithmetic of AWS Signature Version 4, as S3 uses it. It
// does no I/O and reads no clock.
package sigv4

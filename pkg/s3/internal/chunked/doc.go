// Package chunked reads bodies in the aws-chunked encoding.
package chunked

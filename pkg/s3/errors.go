package s3

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/s3/internal/chunked"
)

// code is one of S3's error codes, with its status.
type code struct {
	name   string
	status int
}

var (
	badDigest            = code{"BadDigest", http.StatusBadRequest}
	entityTooLarge       = code{"EntityTooLarge", http.StatusBadRequest}
	entityTooSmall       = code{"EntityTooSmall", http.StatusBadRequest}
	headerMalformed      = code{"AuthorizationHeaderMalformed", http.StatusBadRequest}
	incompleteBody       = code{"IncompleteBody", http.StatusBadRequest}
	invalidArgument      = code{"InvalidArgument", http.StatusBadRequest}
	invalidBucketName    = code{"InvalidBucketName", http.StatusBadRequest}
	invalidCopyRange     = code{"InvalidRange", http.StatusBadRequest}
	invalidDigest        = code{"InvalidDigest", http.StatusBadRequest}
	invalidPart          = code{"InvalidPart", http.StatusBadRequest}
	invalidPartOrder     = code{"InvalidPartOrder", http.StatusBadRequest}
	invalidRequest       = code{"InvalidRequest", http.StatusBadRequest}
	invalidURI           = code{"InvalidURI", http.StatusBadRequest}
	keyTooLong           = code{"KeyTooLongError", http.StatusBadRequest}
	malformedTrailer     = code{"MalformedTrailerError", http.StatusBadRequest}
	malformedXML         = code{"MalformedXML", http.StatusBadRequest}
	metadataTooLarge     = code{"MetadataTooLarge", http.StatusBadRequest}
	queryMalformed       = code{"AuthorizationQueryParametersError", http.StatusBadRequest}
	requestTimeout       = code{"RequestTimeout", http.StatusBadRequest}
	sha256Mismatch       = code{"XAmzContentSHA256Mismatch", http.StatusBadRequest}
	tooManyBuckets       = code{"TooManyBuckets", http.StatusBadRequest}
	accessDenied         = code{"AccessDenied", http.StatusForbidden}
	invalidAccessKey     = code{"InvalidAccessKeyId", http.StatusForbidden}
	signatureMismatch    = code{"SignatureDoesNotMatch", http.StatusForbidden}
	timeTooSkewed        = code{"RequestTimeTooSkewed", http.StatusForbidden}
	noSuchBucket         = code{"NoSuchBucket", http.StatusNotFound}
	noSuchKey            = code{"NoSuchKey", http.StatusNotFound}
	noSuchUpload         = code{"NoSuchUpload", http.StatusNotFound}
	methodNotAllowed     = code{"MethodNotAllowed", http.StatusMethodNotAllowed}
	bucketNotEmpty       = code{"BucketNotEmpty", http.StatusConflict}
	missingContentLength = code{"MissingContentLength", http.StatusLengthRequired}
	preconditionFailed   = code{"PreconditionFailed", http.StatusPreconditionFailed}
	invalidRange         = code{"InvalidRange", http.StatusRequestedRangeNotSatisfiable}
	internalError        = code{"InternalError", http.StatusInternalServerError}
	notImplemented       = code{"NotImplemented", http.StatusNotImplemented}
	serviceUnavailable   = code{"ServiceUnavailable", http.StatusServiceUnavailable}
	slowDown             = code{"SlowDown", http.StatusServiceUnavailable}
	insufficientCapacity = code{"InsufficientCapacity", http.StatusInsufficientStorage}
)

// s3Error is an error as the client is told it.
type s3Error struct {
	code
	message string
	// details are more elements of the answer: name, text, name, text.
	details []string
}

func (e *s3Error) Error() string { return e.name + ": " + e.message }

// because returns an error with this code and a message.
func (c code) because(format string, args ...any) *s3Error {
	return &s3Error{code: c, message: fmt.Sprintf(format, args...)}
}

// codeOf maps the errors of pkg/client to S3's codes.
var codeOf = []struct {
	cause error
	code  code
	// message replaces one that would send an S3 user to d3ctl.
	message string
}{
	{client.ErrNoBucket, noSuchBucket, "The specified bucket does not exist."},
	{client.ErrNoObject, noSuchKey, "The specified key does not exist."},
	{client.ErrNoUpload, noSuchUpload, "The upload does not exist. It may have been completed or aborted, or have expired."},
	{client.ErrBucketNotEmpty, bucketNotEmpty, "The bucket is not empty. Delete its objects and abort its uploads first."},
	{client.ErrNoAccessKey, invalidAccessKey, "The access key does not exist. An operator makes one with `d3ctl key create NAME`."},
	{client.ErrNoPart, invalidPart, ""},
	{client.ErrCondition, preconditionFailed, ""},
	{client.ErrInvalid, invalidArgument, ""},
	{client.ErrFull, insufficientCapacity, ""},
	{client.ErrConflict, slowDown, ""},
	{client.ErrNoLayout, serviceUnavailable, ""},
	{client.ErrUnavailable, serviceUnavailable, ""},
}

// toS3Error returns the S3 error that the client is sent for err.
func toS3Error(err error) *s3Error {
	if known, ok := errors.AsType[*s3Error](err); ok {
		return known
	}
	for _, row := range codeOf {
		switch {
		case !errors.Is(err, row.cause):
		case row.message != "":
			return row.code.because("%s", row.message)
		default:
			return row.code.because("%v", err)
		}
	}
	return internalError.because("%v", err)
}

// bodyError returns the S3 error for a failure to read a request's body, which is the
// client's fault.
func bodyError(err error) *s3Error {
	switch {
	case errors.Is(err, chunked.ErrSignature):
		return signatureMismatch.because("The body changed after it was signed: %v.", err)
	case errors.Is(err, chunked.ErrMalformed):
		return invalidRequest.because("%v", err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return requestTimeout.because("Less than %d bytes of the body came in %s.", minBytesPerStall, stallLimit)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return incompleteBody.because("The body ended before the length that the request states.")
	}
	return incompleteBody.because("The body could not be read: %v.", err)
}

package client

import (
	"errors"
	"fmt"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/leader"
)

// The errors to match with errors.Is. Their text is not what callers get: that
// names the object, the cause and the fix.
var (
	// ErrNoBucket means that the bucket does not exist.
	ErrNoBucket = errors.New("no such bucket")
	// ErrNoObject means that the key does not exist.
	ErrNoObject = errors.New("no such object")
	// ErrBucketExists means that the bucket exists already.
	ErrBucketExists = errors.New("bucket exists")
	// ErrBucketNotEmpty means that the bucket still has objects.
	ErrBucketNotEmpty = errors.New("bucket not empty")
	// ErrNoLayout means that the cluster takes no writes yet.
	ErrNoLayout = errors.New("no layout")
	// ErrInvalid means that a name, a range or a size is out of bounds.
	ErrInvalid = errors.New("invalid argument")
	// ErrFull means that too few nodes have room.
	ErrFull = errors.New("cluster full")
	// ErrUnavailable means that too few servers answered. Trying later may work.
	ErrUnavailable = errors.New("cluster unavailable")
	// ErrUnreadable means that too many blocks of a stripe are missing.
	ErrUnreadable = errors.New("data unreadable")
	// ErrCondition means that a key's ETag is not as a Condition asks.
	ErrCondition = errors.New("condition failed")
	// ErrConflict means that the object being read or copied has been replaced or
	// deleted. Starting again from its key may work.
	ErrConflict = errors.New("conflict")
	// ErrNoUpload means that an upload is unknown, finished or expired.
	ErrNoUpload = errors.New("no such upload")
	// ErrNoPart means that a part was never put, or has been replaced.
	ErrNoPart = errors.New("no such part")
	// ErrNoAccessKey means that the access key does not exist.
	ErrNoAccessKey = errors.New("no such access key")
)

var errorOf = map[api.Reason]error{
	api.Reason_REASON_NO_BUCKET:        ErrNoBucket,
	api.Reason_REASON_NO_OBJECT:        ErrNoObject,
	api.Reason_REASON_BUCKET_EXISTS:    ErrBucketExists,
	api.Reason_REASON_BUCKET_NOT_EMPTY: ErrBucketNotEmpty,
	api.Reason_REASON_NO_LAYOUT:        ErrNoLayout,
	api.Reason_REASON_INVALID:          ErrInvalid,
	api.Reason_REASON_FULL:             ErrFull,
	api.Reason_REASON_TOO_FEW_NODES:    ErrUnavailable,
	api.Reason_REASON_LEASE_CLOSED:     ErrUnavailable,
	api.Reason_REASON_BUSY:             ErrUnavailable,
	api.Reason_REASON_UNREADABLE:       ErrUnreadable,
	api.Reason_REASON_CONDITION:        ErrCondition,
	api.Reason_REASON_CONFLICT:         ErrConflict,
	api.Reason_REASON_NO_UPLOAD:        ErrNoUpload,
	api.Reason_REASON_NO_PART:          ErrNoPart,
	api.Reason_REASON_NO_ACCESS_KEY:    ErrNoAccessKey,
}

// matched is an error that also matches one of the Err variables.
type matched struct{ cause, kind error }

func (m *matched) Error() string   { return m.cause.Error() }
func (m *matched) Unwrap() []error { return []error{m.cause, m.kind} }

// public makes an error match the Err variable for its reason, if there is one. Nil stays nil.
func public(err error) error {
	if errors.Is(err, leader.ErrUnreachable) {
		return &matched{err, ErrUnavailable}
	}
	if kind := errorOf[fault.Reason(err)]; kind != nil {
		return &matched{err, kind}
	}
	return err
}

// objectError is public, with the action and the object in front.
func objectError(verb, bucket, key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %.200q: %w", verb, bucket+"/"+key, public(err))
}

package fault

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
)

// codeOf has the gRPC code that goes with each reason.
var codeOf = map[api.Reason]codes.Code{
	api.Reason_REASON_NOT_LEADER:       codes.Unavailable,
	api.Reason_REASON_INVALID:          codes.InvalidArgument,
	api.Reason_REASON_NO_BUCKET:        codes.NotFound,
	api.Reason_REASON_NO_OBJECT:        codes.NotFound,
	api.Reason_REASON_NO_NODE:          codes.NotFound,
	api.Reason_REASON_NO_BLOCK:         codes.NotFound,
	api.Reason_REASON_BUCKET_EXISTS:    codes.AlreadyExists,
	api.Reason_REASON_BUCKET_NOT_EMPTY: codes.FailedPrecondition,
	api.Reason_REASON_NO_LAYOUT:        codes.FailedPrecondition,
	api.Reason_REASON_LEASE_CLOSED:     codes.FailedPrecondition,
	api.Reason_REASON_TOO_FEW_NODES:    codes.FailedPrecondition,
	api.Reason_REASON_REFUSED:          codes.FailedPrecondition,
	api.Reason_REASON_FULL:             codes.ResourceExhausted,
	api.Reason_REASON_BUSY:             codes.ResourceExhausted,
	api.Reason_REASON_BAD_BLOCK:        codes.DataLoss,
	api.Reason_REASON_UNREGISTERED:     codes.FailedPrecondition,
	api.Reason_REASON_CONFLICT:         codes.Aborted,
	api.Reason_REASON_CONDITION:        codes.FailedPrecondition,
	api.Reason_REASON_NO_UPLOAD:        codes.NotFound,
	api.Reason_REASON_NO_PART:          codes.NotFound,
	api.Reason_REASON_NO_ACCESS_KEY:    codes.NotFound,
	api.Reason_REASON_UNREADABLE:       codes.DataLoss,
	api.Reason_REASON_SICK_DISK:        codes.FailedPrecondition,
}

// statusError is a gRPC status that prints as its message alone.
type statusError struct{ status *status.Status }

func (e statusError) Error() string              { return e.status.Message() }
func (e statusError) GRPCStatus() *status.Status { return e.status }

// Errorf returns an error that keeps its reason across a gRPC call.
func Errorf(reason api.Reason, format string, args ...any) error {
	return withFailure(&api.Failure{Reason: reason}, fmt.Sprintf(format, args...))
}

// Invalid is Errorf for a request that can never succeed.
func Invalid(format string, args ...any) error {
	return Errorf(api.Reason_REASON_INVALID, format, args...)
}

// Refused is Errorf for a request that the cluster's state rules out.
func Refused(format string, args ...any) error {
	return Errorf(api.Reason_REASON_REFUSED, format, args...)
}

// NotLeader sends the caller on to the leader, whose address may be empty.
func NotLeader(leaderAddress, why string) error {
	return withFailure(&api.Failure{Reason: api.Reason_REASON_NOT_LEADER, LeaderAddress: leaderAddress}, why)
}

// CausedBy returns an error that names the node at fault, and keeps the reason and the text
// of err. If err names a node already, that one is nearer the cause, and err is returned.
func CausedBy(node string, err error) error {
	if NodeAtFault(err) != "" {
		return err
	}
	return withFailure(&api.Failure{Reason: Reason(err), Node: node}, err.Error())
}

// NodeAtFault returns the node given to CausedBy, or "".
func NodeAtFault(err error) string { return failureOf(err).GetNode() }

// withFailure returns a gRPC error that carries a failure as its detail.
func withFailure(failure *api.Failure, message string) error {
	code, ok := codeOf[failure.Reason]
	if !ok {
		code = codes.Unknown
	}
	plain := status.New(code, message)
	detailed, err := plain.WithDetails(failure)
	if err != nil {
		return statusError{plain}
	}
	return statusError{detailed}
}

// statusOf returns the gRPC status in an error's chain, or nil.
func statusOf(err error) *status.Status {
	var carrier interface{ GRPCStatus() *status.Status }
	if errors.As(err, &carrier) {
		return carrier.GRPCStatus()
	}
	return nil
}

// failureOf returns the failure that withFailure attached, or nil.
func failureOf(err error) *api.Failure {
	for _, detail := range statusOf(err).Details() {
		if failure, ok := detail.(*api.Failure); ok {
			return failure
		}
	}
	return nil
}

// Reason returns why err happened, or REASON_UNSPECIFIED.
func Reason(err error) api.Reason { return failureOf(err).GetReason() }

// LeaderAddress returns the address given to NotLeader.
func LeaderAddress(err error) string { return failureOf(err).GetLeaderAddress() }

// Plain strips gRPC's prefix from the text of an error that a call returned.
func Plain(err error) error {
	if carrier, ok := err.(interface{ GRPCStatus() *status.Status }); ok {
		return statusError{carrier.GRPCStatus()}
	}
	return err
}

// Text returns the message of Plain(err).
func Text(err error) string { return Plain(err).Error() }

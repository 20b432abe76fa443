package admin

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
)

// ErrOldLeader means that the leader is of the first release, and lacks a call.
var ErrOldLeader = errors.New("the leader supports only level 1")

// callNewLeader makes a call that the first release lacks, and returns ErrOldLeader
// if the leader is of that release.
//
// A follower of that release refuses the call in the same way, and does not name the
// leader. So a refusal is followed by a call that every release has, which finds the
// leader and shows its release.
func callNewLeader[Request, Response any](
	ctx context.Context, admin api.AdminClient,
	call func(context.Context, *Request, ...grpc.CallOption) (*Response, error), request *Request,
) (*Response, error) {
	const tries = 3
	for range tries {
		response, err := call(ctx, request)
		if status.Code(err) != codes.Unimplemented {
			return response, err
		}
		cluster, err := admin.Status(ctx, &api.StatusRequest{})
		if err != nil {
			return nil, err
		}
		if cluster.Level == 0 {
			return nil, ErrOldLeader
		}
	}
	return nil, errors.New("the leader keeps changing; try again")
}

// explainOldLeader adds the way forward to ErrOldLeader, for a verb that needs level 2. It
// returns any other error as it is.
func explainOldLeader(err error, verb string) error {
	if errors.Is(err, ErrOldLeader) {
		return fmt.Errorf("%w, and %s needs level 2; upgrade every server, then run `d3ctl upgrade finish`", err, verb)
	}
	return err
}

// CheckMetadata has the metaservers check their files. It returns ErrOldLeader if the
// leader is of the first release.
func (c *Connection) CheckMetadata(ctx context.Context) (*api.CheckMetadataResponse, error) {
	return callNewLeader(ctx, c.Admin, c.Admin.CheckMetadata, &api.CheckMetadataRequest{})
}

package meta

import (
	"cmp"
	"context"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// stripesWithLookup is how many stripes a lookup returns with the object. It spares most reads
// a second call.
const stripesWithLookup = 32

type objectsService struct {
	api.UnimplementedObjectsServer
	*Server
}

func (s objectsService) CreateBucket(ctx context.Context, request *api.CreateBucketRequest) (*api.CreateBucketResponse, error) {
	if err := validate.Bucket(request.Name); err != nil {
		return nil, err
	}
	return &api.CreateBucketResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_CreateBucket{CreateBucket: request}}, nil)
}

func (s objectsService) DeleteBucket(ctx context.Context, request *api.DeleteBucketRequest) (*api.DeleteBucketResponse, error) {
	if err := validate.Bucket(request.Name); err != nil {
		return nil, err
	}
	return &api.DeleteBucketResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_DeleteBucket{DeleteBucket: request}}, nil)
}

func (s objectsService) ListBuckets(ctx context.Context, _ *api.ListBucketsRequest) (*api.ListBucketsResponse, error) {
	response := &api.ListBucketsResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		response.Buckets = tx.Buckets()
		return nil
	})
}

func (s objectsService) Lookup(ctx context.Context, request *api.LookupRequest) (*api.LookupResponse, error) {
	if err := cmp.Or(validate.Bucket(request.Bucket), validate.Key(request.Key)); err != nil {
		return nil, err
	}
	response := &api.LookupResponse{}
	return response, s.read(ctx, func(tx *state.Tx) (err error) {
		response.Object, err = tx.Object(request.Bucket, request.Key)
		if err != nil || request.Head {
			return err
		}
		if request.Id != 0 && request.Id != response.Object.Id {
			return fault.Errorf(api.Reason_REASON_NO_OBJECT, "key %q has been overwritten", request.Key)
		}
		content := tx.Content(response.Object.Id)
		response.Extents = content.Extents
		response.Parts = content.Parts
		var ids []uint64
		for _, extent := range response.Extents[:min(len(response.Extents), stripesWithLookup)] {
			ids = append(ids, extent.Stripe)
		}
		response.Stripes, response.Nodes = readable(tx, ids)
		return nil
	})
}

func (s objectsService) GetStripes(ctx context.Context, request *api.GetStripesRequest) (*api.GetStripesResponse, error) {
	if len(request.Ids) > state.MaxPage {
		return nil, fault.Invalid("%d stripes in one request; the limit is %d", len(request.Ids), state.MaxPage)
	}
	response := &api.GetStripesResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		response.Stripes, response.Nodes = readable(tx, request.Ids)
		return nil
	})
}

// readable returns the committed stripes among ids, with their nodes. It includes dead ones, so
// that a read can end within the grace.
func readable(tx *state.Tx, ids []uint64) ([]*api.Stripe, []*api.Node) {
	var stripes []*api.Stripe
	for _, id := range ids {
		if stripe := tx.Stripe(id); len(stripe.GetBlocks()) > 0 {
			stripes = append(stripes, stripe)
		}
	}
	return stripes, tx.NodesOf(stripes...)
}

func (s objectsService) ListObjects(ctx context.Context, request *api.ListObjectsRequest) (response *api.ListObjectsResponse, err error) {
	if err := validate.Listing(request); err != nil {
		return nil, err
	}
	err = s.read(ctx, func(tx *state.Tx) (err error) {
		response, err = tx.List(request)
		return err
	})
	return response, err
}

func (s objectsService) DeleteObjects(ctx context.Context, request *api.DeleteObjectsRequest) (*api.DeleteObjectsResponse, error) {
	err := validate.Bucket(request.Bucket)
	if max(len(request.Keys), len(request.IfMatch)) > state.MaxPage {
		err = fault.Invalid("%d keys in one delete; the limit is %d", len(request.Keys), state.MaxPage)
	}
	for _, key := range request.Keys {
		err = cmp.Or(err, validate.Key(key))
	}
	if err != nil {
		return nil, err
	}
	response := &api.DeleteObjectsResponse{}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_DeleteObjects{DeleteObjects: request}}, response)
}

func (s objectsService) Copy(ctx context.Context, request *api.CopyRequest) (*api.CopyResponse, error) {
	if err := validate.Put(request.Put); err != nil {
		return nil, err
	}
	response := &api.CopyResponse{}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_Copy{Copy: request}}, response)
}

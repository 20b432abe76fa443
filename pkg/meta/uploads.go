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

func (s objectsService) CreateUpload(ctx context.Context, request *api.CreateUploadRequest) (*api.CreateUploadResponse, error) {
	upload := request.Upload
	if err := cmp.Or(validate.Bucket(request.Bucket), validate.Key(upload.GetKey()),
		validate.Metadata(upload.GetMetadata(), upload.GetHeaders()), validate.Digests(upload.GetChecksum())); err != nil {
		return nil, err
	}
	response := &api.CreateUploadResponse{}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_CreateUpload{CreateUpload: request}}, response)
}

func (s objectsService) ListUploads(ctx context.Context, request *api.ListUploadsRequest) (response *api.ListUploadsResponse, err error) {
	if err := validate.Listing(request.Keys); err != nil {
		return nil, err
	}
	err = s.read(ctx, func(tx *state.Tx) (err error) {
		response, err = tx.ListUploads(request)
		return err
	})
	return response, err
}

func (s objectsService) ListParts(ctx context.Context, request *api.ListPartsRequest) (response *api.ListPartsResponse, err error) {
	if err := cmp.Or(validate.Bucket(request.Bucket), validate.Key(request.Key)); err != nil {
		return nil, err
	}
	err = s.read(ctx, func(tx *state.Tx) (err error) {
		response, err = tx.ListParts(request)
		return err
	})
	return response, err
}

func (s objectsService) CompleteUpload(ctx context.Context, request *api.CompleteUploadRequest) (*api.CompleteUploadResponse, error) {
	if err := validate.Put(request.Put); err != nil {
		return nil, err
	}
	if len(request.Parts) == 0 || len(request.Parts) > validate.MaxParts {
		return nil, fault.Invalid("an upload needs 1 to %d parts, not %d", validate.MaxParts, len(request.Parts))
	}
	response := &api.CompleteUploadResponse{}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_CompleteUpload{CompleteUpload: request}}, response)
}

func (s objectsService) AbortUpload(ctx context.Context, request *api.AbortUploadRequest) (*api.AbortUploadResponse, error) {
	if err := cmp.Or(validate.Bucket(request.Bucket), validate.Key(request.Key)); err != nil {
		return nil, err
	}
	return &api.AbortUploadResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_AbortUpload{AbortUpload: request}}, nil)
}

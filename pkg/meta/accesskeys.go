package meta

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const maxBucketsPerKey = 100

func (s adminService) CreateAccessKey(ctx context.Context, request *api.CreateAccessKeyRequest) (*api.CreateAccessKeyResponse, error) {
	key := request.Key
	err := validate.Label("key name", key.GetName())
	if len(key.GetBuckets()) > maxBucketsPerKey {
		err = fault.Invalid("a key may be limited to at most %d buckets", maxBucketsPerKey)
	}
	for _, bucket := range key.GetBuckets() {
		err = cmp.Or(err, validate.Bucket(bucket))
	}
	if err != nil {
		return nil, err
	}
	// The lengths are AWS's, which some clients insist on: 90 and 200 random bits.
	key.Id = "D3" + rand.Text()[:18]
	key.Secret = rand.Text()[:20] + rand.Text()[:20]
	response := &api.CreateAccessKeyResponse{}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_CreateAccessKey{CreateAccessKey: request}}, response)
}

func (s adminService) ListAccessKeys(ctx context.Context, _ *api.ListAccessKeysRequest) (*api.ListAccessKeysResponse, error) {
	response := &api.ListAccessKeysResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		response.Keys = tx.AccessKeys()
		slices.SortFunc(response.Keys, func(a, b *api.AccessKey) int { return natural.Compare(a.Name, b.Name) })
		return nil
	})
}

func (s adminService) DeleteAccessKey(ctx context.Context, request *api.DeleteAccessKeyRequest) (*api.DeleteAccessKeyResponse, error) {
	if err := validate.Label("key name", request.Name); err != nil {
		return nil, err
	}
	return &api.DeleteAccessKeyResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_DeleteAccessKey{DeleteAccessKey: request}}, nil)
}

func (s objectsService) GetAccessKey(ctx context.Context, request *api.GetAccessKeyRequest) (*api.GetAccessKeyResponse, error) {
	response := &api.GetAccessKeyResponse{}
	return response, s.read(ctx, func(tx *state.Tx) (err error) {
		response.Key, err = tx.AccessKey(request.Id)
		return err
	})
}

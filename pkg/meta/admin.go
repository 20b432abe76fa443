package meta

import (
	"context"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

type adminService struct {
	api.UnimplementedAdminServer
	*Server
}

// GetConfig lists the settings. It also answers during a restore, because streams find the
// leader by it.
func (s adminService) GetConfig(ctx context.Context, _ *api.GetConfigRequest) (*api.GetConfigResponse, error) {
	t, err := s.currentTerm()
	if err != nil {
		return nil, err
	}
	response := &api.GetConfigResponse{}
	return response, t.group.Read(ctx, func(tx *state.Tx) error {
		response.Settings = tx.ListSettings()
		return nil
	})
}

func (s adminService) SetConfig(ctx context.Context, request *api.SetConfigRequest) (*api.SetConfigResponse, error) {
	setting, err := state.ParseSetting(request.Name, request.Value)
	if err != nil {
		return nil, err
	}
	return &api.SetConfigResponse{Setting: setting}, s.set(ctx, &api.Setting{Name: setting.Name, Value: setting.Value})
}

func (s adminService) PauseRepair(ctx context.Context, request *api.PauseRepairRequest) (*api.PauseRepairResponse, error) {
	return &api.PauseRepairResponse{}, s.set(ctx, state.Pause(request.Paused))
}

func (s adminService) set(ctx context.Context, setting *api.Setting) error {
	return s.propose(ctx, &record.Command{Change: &record.Command_Set{Set: setting}}, nil)
}

func (s adminService) ListStripes(ctx context.Context, request *api.ListStripesRequest) (*api.ListStripesResponse, error) {
	response := &api.ListStripesResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		seen := 0
		for stripe := range tx.Stripes(request.After) {
			if stripe.State == api.StripeState_STRIPE_STATE_LIVE {
				response.Stripes = append(response.Stripes, stripe)
			}
			seen++
			if seen == state.MaxPage {
				response.Next = stripe.Id
				break
			}
		}
		response.Nodes = tx.NodesOf(response.Stripes...)
		return nil
	})
}

func (s adminService) ListUsers(ctx context.Context, request *api.ListUsersRequest) (*api.ListUsersResponse, error) {
	response := &api.ListUsersResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		for user := range tx.Users(request.Stripe, request.After) {
			content := tx.Content(user.Content)
			response.Users = append(response.Users, &api.User{Bucket: content.Bucket, Key: content.Key})
			if len(response.Users) == state.MaxPage {
				response.Next = user.Cursor()
				break
			}
		}
		return nil
	})
}

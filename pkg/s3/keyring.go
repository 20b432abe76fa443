package s3

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/pkg/client"
)

const (
	// A key that has been removed works for at most this long.
	trustKeyFor    = 2 * time.Second
	maxKeptKeys    = 10_000
	maxAccessKeyID = 128
)

// keyring spares most requests a call to the leader. It keeps only keys that
// exist, so a new one works at once.
type keyring struct {
	store *client.Client

	mu   sync.Mutex
	kept map[string]*keptKey
}

type keptKey struct {
	client.AccessKey
	asked   time.Time
	derived atomic.Pointer[derivedKey]
}

type derivedKey struct {
	scope sigv4.Scope
	key   []byte
}

func newKeyring(store *client.Client) *keyring {
	return &keyring{store: store, kept: map[string]*keptKey{}}
}

func (k *keyring) find(ctx context.Context, id string) (*keptKey, error) {
	if len(id) > maxAccessKeyID {
		return nil, client.ErrNoAccessKey
	}
	k.mu.Lock()
	kept := k.kept[id]
	k.mu.Unlock()
	if kept != nil && time.Since(kept.asked) < trustKeyFor {
		return kept, nil
	}
	kept = &keptKey{asked: time.Now()}
	var err error
	if kept.AccessKey, err = k.store.AccessKey(ctx, id); err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.kept) >= maxKeptKeys {
		clear(k.kept)
	}
	k.kept[id] = kept
	return kept, nil
}

func (k *keptKey) signingKey(scope sigv4.Scope) []byte {
	derived := k.derived.Load()
	if derived == nil || derived.scope != scope {
		derived = &derivedKey{scope, scope.Key(k.Secret)}
		k.derived.Store(derived)
	}
	return derived.key
}

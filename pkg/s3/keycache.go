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
	keyCacheLifetime = 2 * time.Second
	maxCachedKeys    = 10_000
	maxAccessKeyID   = 128
)

// keyCache caches access keys, which spares most requests a call to the leader. It caches
// only keys that exist, so a new one works at once.
type keyCache struct {
	store *client.Client

	mu     sync.Mutex
	cached map[string]*cachedKey
}

type cachedKey struct {
	client.AccessKey
	fetched time.Time
	derived atomic.Pointer[derivedKey]
}

type derivedKey struct {
	scope sigv4.Scope
	key   []byte
}

func newKeyCache(store *client.Client) *keyCache {
	return &keyCache{store: store, cached: map[string]*cachedKey{}}
}

// find returns an access key from the cache, or from the leader if it is absent or
// stale.
func (k *keyCache) find(ctx context.Context, id string) (*cachedKey, error) {
	if len(id) > maxAccessKeyID {
		return nil, client.ErrNoAccessKey
	}
	k.mu.Lock()
	cached := k.cached[id]
	k.mu.Unlock()
	if cached != nil && time.Since(cached.fetched) < keyCacheLifetime {
		return cached, nil
	}
	cached = &cachedKey{fetched: time.Now()}
	var err error
	cached.AccessKey, err = k.store.AccessKey(ctx, id)
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.cached) >= maxCachedKeys {
		clear(k.cached)
	}
	k.cached[id] = cached
	return cached, nil
}

// signingKey derives the signing key for a scope, and caches the latest one.
func (k *cachedKey) signingKey(scope sigv4.Scope) []byte {
	derived := k.derived.Load()
	if derived == nil || derived.scope != scope {
		derived = &derivedKey{scope, scope.Key(k.Secret)}
		k.derived.Store(derived)
	}
	return derived.key
}

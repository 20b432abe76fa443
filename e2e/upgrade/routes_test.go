//go:build history

package upgrade

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/pkg/client"
)

var errNoKey = errors.New("no such key")

// route is a way to reach the objects of rig.Bucket. It tries each request once.
type route interface {
	put(key string, data []byte) error
	get(key string) ([]byte, error)
	remove(key string) error
}

type nativeRoute struct{ client *client.Client }

func (n nativeRoute) put(key string, data []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	_, err := n.client.Put(ctx, rig.Bucket, key, bytes.NewReader(data), client.PutOptions{SizeHint: int64(len(data))})
	return err
}

func (n nativeRoute) get(key string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	handle, err := n.client.Open(ctx, rig.Bucket, key)
	if errors.Is(err, client.ErrNoObject) {
		return nil, errNoKey
	}
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	err = handle.Read(ctx, &data, 0, -1)
	return data.Bytes(), err
}

func (n nativeRoute) remove(key string) error {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	defer cancel()
	_, err := n.client.Delete(ctx, rig.Bucket, key)
	return err
}

// gateway is one of those behind an s3Route.
type gateway struct {
	*rig.Process
	// Each request holds inUse for reading, and a restart holds it for writing.
	inUse sync.RWMutex
}

// s3Route acts as a load balancer: it takes its gateways in turn, and passes over
// one that is being restarted.
type s3Route struct {
	gateways []*gateway
	key      rig.Key
	turn     atomic.Uint64
}

// An idle connection would outlive its gateway.
var web = &http.Client{Timeout: rig.Timeout, Transport: &http.Transport{DisableKeepAlives: true}}

func (s *s3Route) call(method, key string, body []byte) ([]byte, error) {
	first := s.turn.Add(1)
	for i := range uint64(len(s.gateways)) {
		g := s.gateways[(first+i)%uint64(len(s.gateways))]
		if g.inUse.TryRLock() {
			defer g.inUse.RUnlock()
			return s.callAt(g.Address, method, key, body)
		}
	}
	return nil, errors.New("every gateway is being restarted")
}

func (s *s3Route) callAt(address, method, key string, body []byte) ([]byte, error) {
	request, err := http.NewRequest(method, "http://"+address+"/"+rig.Bucket+"/"+key, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	sigv4.Sign(request, s.key.ID, s.key.Secret, sigv4.UnsignedPayload, time.Now())
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode == http.StatusNotFound && bytes.Contains(answer, []byte("NoSuchKey")):
		return nil, errNoKey
	case response.StatusCode/100 != 2:
		return nil, fmt.Errorf("%s: %s", response.Status, answer)
	}
	return answer, err
}

func (s *s3Route) put(key string, data []byte) error {
	_, err := s.call(http.MethodPut, key, data)
	return err
}

func (s *s3Route) get(key string) ([]byte, error) { return s.call(http.MethodGet, key, nil) }

func (s *s3Route) remove(key string) error {
	_, err := s.call(http.MethodDelete, key, nil)
	return err
}

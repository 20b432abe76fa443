package main

import (
	"bytes"
	"context"
	"crypto/md5" //nolint:gosec // DeleteObjects asks for it.
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/base/sigv4"
)

const requestTimeout = 5 * time.Minute

// endpoint is a client that does as little as it can, since it may share its
// processors with the store. It does not sign bodies, and never tries again.
type endpoint struct {
	url, id, secret string
	http            *http.Client
}

func newEndpoint(address, authority string) (*endpoint, error) {
	e := &endpoint{
		url:    strings.TrimSuffix(address, "/"),
		id:     os.Getenv("AWS_ACCESS_KEY_ID"),
		secret: os.Getenv("AWS_SECRET_ACCESS_KEY"),
	}
	if e.url == "" || e.id == "" || e.secret == "" {
		return nil, errors.New("give -endpoint, and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	transport := &http.Transport{
		MaxIdleConnsPerHost: 256,
		DisableCompression:  true,
		WriteBufferSize:     16 << 10,
		ReadBufferSize:      16 << 10,
	}
	if authority != "" {
		pem, err := os.ReadFile(authority)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem)
	}
	e.http = &http.Client{Transport: transport, Timeout: requestTimeout}
	return e, nil
}

// call sends a signed request, and passes the body of a successful answer to take, which
// may be nil.
func (e *endpoint) call(ctx context.Context, method, path string, body []byte, take func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, method, e.url+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if method == http.MethodPost {
		sum := md5.Sum(body) //nolint:gosec // DeleteObjects asks for it.
		request.Header.Set("Content-MD5", base64.StdEncoding.EncodeToString(sum[:]))
	}
	sigv4.Sign(request, e.id, e.secret, sigv4.UnsignedPayload, time.Now())
	response, err := e.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 1000)) // The status says enough.
		return fmt.Errorf("%s %s: %s: %q", method, path, response.Status, text)
	}
	if take != nil {
		return take(response.Body)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

type bucket struct {
	*endpoint
	name string
}

func (b *bucket) create(ctx context.Context) error {
	return b.call(ctx, http.MethodPut, "/"+b.name, nil, nil)
}

func (b *bucket) path(object int64) string { return fmt.Sprintf("/%s/%09d", b.name, object) }

type page struct {
	Keys []string `xml:"Contents>Key"`
	Next string   `xml:"NextContinuationToken"`
}

// list passes visit every page of the bucket.
func (b *bucket) list(ctx context.Context, visit func(keys []string) error) error {
	query := ""
	for {
		var p page
		err := b.call(ctx, http.MethodGet, "/"+b.name+"?list-type=2"+query, nil, func(body io.Reader) error {
			return xml.NewDecoder(body).Decode(&p)
		})
		if err == nil && len(p.Keys) > 0 {
			err = visit(p.Keys)
		}
		if err != nil || p.Next == "" {
			return err
		}
		query = "&continuation-token=" + url.QueryEscape(p.Next)
	}
}

// destroy deletes the bucket's objects, and then the bucket.
func (b *bucket) destroy(ctx context.Context) error {
	err := b.list(ctx, func(keys []string) error {
		body := "<Delete><Quiet>true</Quiet><Object><Key>" + strings.Join(keys, "</Key></Object><Object><Key>") + "</Key></Object></Delete>"
		return b.call(ctx, http.MethodPost, "/"+b.name+"?delete=", []byte(body), nil)
	})
	if err != nil {
		return err
	}
	return b.call(ctx, http.MethodDelete, "/"+b.name, nil, nil)
}

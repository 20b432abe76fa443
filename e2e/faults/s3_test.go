//go:build netns

package faults

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/sigv4"
)

var errNoKey = errors.New("no such key")

// s3 is one gateway. An SDK would retry, and a put that is sent twice may land twice.
type s3 struct {
	address string
	key     rig.Key
	http    *http.Client
}

func (s3) name() string { return s3Route }

// call passes a successful answer to take, which may be nil.
func (s s3) call(ctx context.Context, method, path string, header http.Header, body []byte, take taker) error {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+s.address+"/"+rig.Bucket+"/"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if header != nil {
		request.Header = header
	}
	sigv4.Sign(request, s.key.ID, s.key.Secret, sigv4.UnsignedPayload, time.Now())
	response, err := s.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 == 2 && take != nil {
		return take(response)
	}
	text, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode == http.StatusPreconditionFailed:
		return errRefused
	case response.StatusCode == http.StatusNotFound && (method == http.MethodHead || bytes.Contains(text, []byte("NoSuchKey"))):
		return errNoKey
	case response.StatusCode/100 != 2 || bytes.Contains(text, []byte("<Error>")):
		return fmt.Errorf("%s: %q", response.Status, text)
	}
	return err
}

// taker reads an answer, which call then closes.
type taker func(*http.Response) error

func decodeInto(document any) taker {
	return func(response *http.Response) error { return xml.NewDecoder(response.Body).Decode(document) }
}

func (s s3) put(ctx context.Context, key string, v value, condition string) error {
	header := http.Header{}
	if condition == absent {
		header.Set("If-None-Match", "*")
	} else if condition != "" {
		header.Set("If-Match", strconv.Quote(condition))
	}
	err := s.call(ctx, http.MethodPut, key, header, v.bytes(), nil)
	if errors.Is(err, errNoKey) {
		return errRefused
	}
	return err
}

// upload has one part, since any before the last would need 5 MiB.
func (s s3) upload(ctx context.Context, key string, v value) error {
	var created struct {
		ID string `xml:"UploadId"`
	}
	if err := s.call(ctx, http.MethodPost, key+"?uploads=", nil, nil, decodeInto(&created)); err != nil {
		return err
	}
	path := key + "?uploadId=" + url.QueryEscape(created.ID)
	if err := s.call(ctx, http.MethodPut, path+"&partNumber=1", nil, v.bytes(), nil); err != nil {
		return err
	}
	parts := fmt.Appendf(nil, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>%x</ETag></Part></CompleteMultipartUpload>", v.md5)
	return s.call(ctx, http.MethodPost, path, nil, parts, nil)
}

func (s s3) copy(ctx context.Context, from, etag, to string) error {
	header := http.Header{"X-Amz-Copy-Source": {rig.Bucket + "/" + from}, "X-Amz-Copy-Source-If-Match": {strconv.Quote(etag)}}
	err := s.call(ctx, http.MethodPut, to, header, nil, nil)
	if errors.Is(err, errRefused) {
		return errors.New("the source has changed") // That says nothing of the target.
	}
	return err
}

func (s s3) remove(ctx context.Context, key string) error {
	return s.call(ctx, http.MethodDelete, key, nil, nil, nil)
}

func (s s3) stat(ctx context.Context, key string) (sighting, error) {
	return s.read(ctx, http.MethodHead, key, nil, io.Discard)
}

func (s s3) get(ctx context.Context, key string, offset, length int64, w io.Writer) (sighting, error) {
	header := http.Header{}
	if length >= 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+length-1))
	}
	return s.read(ctx, http.MethodGet, key, header, w)
}

func (s s3) read(ctx context.Context, method, key string, header http.Header, w io.Writer) (seen sighting, err error) {
	err = s.call(ctx, method, key, header, nil, func(response *http.Response) (err error) {
		size := response.ContentLength
		if _, total, ranged := strings.Cut(response.Header.Get("Content-Range"), "/"); ranged {
			if size, err = strconv.ParseInt(total, 10, 64); err != nil {
				return err
			}
		}
		seen = sighting{strings.Trim(response.Header.Get("ETag"), `"`), size}
		_, err = io.Copy(w, response.Body)
		return err
	})
	if errors.Is(err, errNoKey) {
		return sighting{etag: absent}, nil
	}
	return seen, err
}

func (s s3) list(ctx context.Context, prefix string) (map[string]sighting, error) {
	listed := map[string]sighting{}
	for query := (url.Values{"list-type": {"2"}, "prefix": {prefix}}); ; {
		var page struct {
			Contents []struct {
				Key, ETag string
				Size      int64
			}
			NextContinuationToken string
		}
		err := s.call(ctx, http.MethodGet, "?"+query.Encode(), nil, nil, decodeInto(&page))
		for _, object := range page.Contents {
			listed[object.Key] = sighting{strings.Trim(object.ETag, `"`), object.Size}
		}
		if query.Set("continuation-token", page.NextContinuationToken); err != nil || page.NextContinuationToken == "" {
			return listed, err
		}
	}
}

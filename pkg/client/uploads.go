package client

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/validate"
)

// Upload is an object that is being put in parts. Bucket, Key and ID name it. One
// that takes no part for upload-expiry is aborted.
type Upload struct {
	Bucket, Key string
	ID          uint64
	Started     time.Time
	// Metadata and Headers pass to the object. They are absent from listings.
	Metadata, Headers map[string]string
	// Checksum is a note of what kind the parts should have. It is only stored.
	Checksum string
}

func uploadOf(bucket string, upload *api.Upload) Upload {
	return Upload{
		Bucket: bucket, Key: upload.GetKey(), ID: upload.GetId(), Started: time.Unix(0, upload.GetStartedUnixNano()),
		Metadata: upload.GetMetadata(), Headers: upload.GetHeaders(), Checksum: upload.GetChecksum(),
	}
}

func (u Upload) check() error {
	return cmp.Or(validate.Bucket(u.Bucket), validate.Key(u.Key))
}

// put returns the request that stores a part. An upload with id 0 gets an id that is never
// issued, since 0 would make it a put of the object itself.
func (u Upload) put(number int) *api.Put {
	const neverIssued = 1
	return &api.Put{
		Bucket: u.Bucket, Object: &api.Object{Key: u.Key},
		Upload: cmp.Or(u.ID, neverIssued), Part: int32(max(min(number, validate.MaxParts+1), 0)),
	}
}

// Part is one piece of an upload.
type Part struct {
	Number   int
	Size     int64
	Modified time.Time
	CRC32C   uint32
	Digest

	id uint64
}

func partOf(number int, object Object) Part {
	return Part{Number: number, Size: object.Size, Modified: object.Modified, CRC32C: object.CRC32C, Digest: object.Digest}
}

func partsOf(stored []*api.Part) []Part {
	var parts []Part
	for _, p := range stored {
		parts = append(parts, Part{
			Number: int(p.Number), Size: p.Size, Modified: time.Unix(0, p.ModifiedUnixNano),
			CRC32C: p.Crc32C, Digest: Digest{ETag: p.Etag, Checksum: p.Checksum}, id: p.Id,
		})
	}
	return parts
}

// CreateUpload returns the upload with its id.
func (c *Client) CreateUpload(ctx context.Context, upload Upload) (Upload, error) {
	if err := cmp.Or(upload.check(), validate.Metadata(upload.Metadata, upload.Headers), validate.Digests(upload.Checksum)); err != nil {
		return Upload{}, public(err)
	}
	response, err := c.meta.CreateUpload(ctx, &api.CreateUploadRequest{Bucket: upload.Bucket, Upload: &api.Upload{
		Key: upload.Key, Metadata: upload.Metadata, Headers: upload.Headers, Checksum: upload.Checksum,
	}})
	return uploadOf(upload.Bucket, response.GetUpload()), public(err)
}

// PutPart is Put for a part, numbered from 1 to 10,000. Of the options it takes
// SizeHint and Digest.
func (c *Client) PutPart(ctx context.Context, to Upload, number int, r io.Reader, options PutOptions) (Part, error) {
	object, err := c.put(ctx, to.put(number), r, options)
	return partOf(number, object), err
}

// Parts returns all that is known of an upload, and up to limit of its parts whose
// numbers are greater than after.
func (c *Client) Parts(ctx context.Context, of Upload, after, limit int) (upload Upload, parts []Part, more bool, err error) {
	if err := of.check(); err != nil {
		return Upload{}, nil, false, public(err)
	}
	response, err := c.meta.ListParts(ctx, &api.ListPartsRequest{
		Bucket: of.Bucket, Key: of.Key, Upload: of.ID, After: int32(min(after, validate.MaxParts)), Limit: int32(min(limit, validate.MaxParts)),
	})
	return uploadOf(of.Bucket, response.GetUpload()), partsOf(response.GetParts()), response.GetMore(), public(err)
}

// CompleteUpload joins parts that Parts returned, in rising order, into the object,
// and drops the upload's other parts. It moves no bytes.
func (c *Client) CompleteUpload(ctx context.Context, upload Upload, parts []Part, digest Digest, condition Condition) (Object, error) {
	request := &api.CompleteUploadRequest{Put: PutOptions{Condition: condition}.put(upload.Bucket, upload.Key)}
	request.Put.Upload = upload.ID
	request.Put.Object.Etag = digest.ETag
	request.Put.Object.Checksum = digest.Checksum
	if err := validate.Put(request.Put); err != nil {
		return Object{}, public(err)
	}
	for _, part := range parts {
		request.Parts = append(request.Parts, &api.Part{Number: int32(part.Number), Id: part.id})
	}
	response, err := c.meta.CompleteUpload(ctx, request)
	if err != nil {
		return Object{}, objectError("complete", upload.Bucket, upload.Key, err)
	}
	return objectOf(upload.Bucket, response.Object), nil
}

// AbortUpload drops an upload and its parts.
func (c *Client) AbortUpload(ctx context.Context, upload Upload) error {
	if err := upload.check(); err != nil {
		return public(err)
	}
	_, err := c.meta.AbortUpload(ctx, &api.AbortUploadRequest{Bucket: upload.Bucket, Key: upload.Key, Upload: upload.ID})
	return public(err)
}

// UploadPage is part of a listing of uploads, by key and then by id.
type UploadPage struct {
	Uploads  []Upload
	Prefixes []string
	// Next and NextID are the After and afterID of the next page. Next is empty if
	// this is the last.
	Next   string
	NextID uint64
}

// ListUploads returns one page of a bucket's open uploads. If afterID is not 0, it
// includes those of the key options.After that have a greater id.
func (c *Client) ListUploads(ctx context.Context, bucket string, options ListOptions, afterID uint64) (UploadPage, error) {
	request := &api.ListUploadsRequest{Keys: options.request(bucket), AfterUpload: afterID}
	if err := validate.Listing(request.Keys); err != nil {
		return UploadPage{}, public(err)
	}
	response, err := c.meta.ListUploads(ctx, request)
	page := UploadPage{Prefixes: response.GetPrefixes(), Next: response.GetNext(), NextID: response.GetNextUpload()}
	for _, upload := range response.GetUploads() {
		page.Uploads = append(page.Uploads, uploadOf(bucket, upload))
	}
	return page, public(err)
}

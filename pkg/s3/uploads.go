package s3

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/d3store/d3store/pkg/client"
)

// uploadID formats an upload's id for clients. The id 0 means no upload, and gives "".
func uploadID(id uint64) string {
	if id == 0 {
		return ""
	}
	return fmt.Sprintf("%016x", id)
}

// parseUploadID reverses uploadID. Text that is not an id gives 0, which no upload has.
func parseUploadID(text string) uint64 {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil {
		return 0
	}
	return id
}

func (r *request) upload() client.Upload {
	return client.Upload{Bucket: r.bucket, Key: r.key, ID: parseUploadID(r.query.Get("uploadId"))}
}

// openPart returns the upload and the part number that the request names. It fails for
// a missing upload before any byte moves.
func (r *request) openPart() (client.Upload, int, error) {
	number, err := r.partNumber()
	if err != nil {
		return client.Upload{}, 0, err
	}
	upload, _, _, err := r.store.Parts(r.ctx, r.upload(), 0, 0)
	return upload, number, err
}

func (d *document) scheme(s checksumScheme) *document {
	if s.algorithm == nil {
		return d
	}
	return d.add("ChecksumAlgorithm", s.algorithm.name).add("ChecksumType", s.kind)
}

func (r *request) createUpload() error {
	options, err := putOptionsFrom(r.in.Header)
	if err != nil {
		return err
	}
	if err := r.refuseConditions("It belongs on the request that completes the upload."); err != nil {
		return err
	}
	a, err := algorithmNamed(r.header("X-Amz-Checksum-Algorithm"))
	if err != nil {
		return err
	}
	s, err := newChecksumScheme(a, r.header("X-Amz-Checksum-Type"))
	if err != nil {
		return err
	}
	upload, err := r.store.CreateUpload(r.ctx, client.Upload{
		Bucket:   r.bucket,
		Key:      r.key,
		Metadata: options.Metadata,
		Headers:  options.Headers,
		Checksum: s.String(),
	})
	if err != nil {
		return err
	}
	if a != nil {
		r.set("x-amz-checksum-algorithm", a.name)
		r.set("x-amz-checksum-type", s.kind)
	}
	d := newDocument("InitiateMultipartUploadResult")
	d.add("Bucket", r.bucket).add("Key", r.key).add("UploadId", uploadID(upload.ID))
	return r.answer(d)
}

func (r *request) abortUpload() error {
	if err := r.store.AbortUpload(r.ctx, r.upload()); err != nil {
		return err
	}
	return r.done(http.StatusNoContent)
}

func (r *request) listParts() error {
	l, err := r.newListing("max-parts", "")
	if err != nil {
		return err
	}
	after, err := parseCount("part-number-marker", r.query.Get("part-number-marker"), 0)
	if err != nil {
		return err
	}
	upload, parts, more, err := r.store.Parts(r.ctx, r.upload(), after, l.Limit)
	if err != nil {
		return err
	}
	d := newDocument("ListPartsResult")
	d.add("Bucket", r.bucket).add("Key", l.encode(r.key)).add("UploadId", uploadID(upload.ID))
	d.addOwner("Initiator").addOwner("Owner")
	d.add("StorageClass", storageClass).scheme(schemeOf(upload)).addIfSet("EncodingType", l.encoding)
	d.number("PartNumberMarker", int64(after)).number("MaxParts", int64(l.Limit))
	d.flag("IsTruncated", more && l.Limit > 0)
	for _, part := range parts {
		d.begin("Part").number("PartNumber", int64(part.Number)).time("LastModified", part.Modified).
			etag(part.ETag).number("Size", part.Size).checksum(storedChecksum(part.Checksum)).end()
		after = part.Number
	}
	return r.answer(d.number("NextPartNumberMarker", int64(after)))
}

func (r *request) listUploads() error {
	l, err := r.newListing("max-uploads", r.query.Get("key-marker"))
	if err != nil {
		return err
	}
	var page client.UploadPage
	if l.Limit == 0 {
		err = r.checkBucket()
	} else {
		page, err = r.store.ListUploads(r.ctx, r.bucket, l.ListOptions, parseUploadID(r.query.Get("upload-id-marker")))
	}
	if err != nil {
		return err
	}
	d := newDocument("ListMultipartUploadsResult").add("Bucket", r.bucket).addIfSet("Prefix", l.encode(l.Prefix)).
		add("KeyMarker", l.encode(l.After)).add("UploadIdMarker", r.query.Get("upload-id-marker")).
		add("NextKeyMarker", l.encode(page.Next)).add("NextUploadIdMarker", uploadID(page.NextID)).
		number("MaxUploads", int64(l.Limit)).flag("IsTruncated", page.Next != "")
	for _, upload := range page.Uploads {
		d.begin("Upload").add("Key", l.encode(upload.Key)).add("UploadId", uploadID(upload.ID)).addOwner("Initiator").addOwner("Owner").
			add("StorageClass", storageClass).time("Initiated", upload.Started).scheme(schemeOf(upload)).end()
	}
	return r.answer(l.addPrefixes(d, page.Prefixes))
}

package state

import (
	"bytes"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/crc"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// maxDroppedParts is about how many parts one command drops.
const maxDroppedParts = 20_000

func uploadKey(bucket, key string, id uint64) []byte {
	return appendNumbers(objectKey(bucket, key), []uint64{id})
}

func ageKey(upload *api.Upload, stored []byte) []byte {
	return append(numberKey(uint64(upload.Touched)), stored...)
}

// Upload returns an upload that is still open.
func (tx *Tx) Upload(bucket, key string, id uint64) (*api.Upload, error) {
	upload := &api.Upload{}
	if tx.get(uploadsTable, uploadKey(bucket, key, id), upload) {
		return upload, nil
	}
	if err := tx.CheckBucket(bucket); err != nil {
		return nil, err
	}
	return nil, fault.Errorf(api.Reason_REASON_NO_UPLOAD, "key %q has no such upload; it was completed or aborted, or it outlasted upload-expiry", key)
}

// ListUploads returns one page of a bucket's uploads, by key and then by age.
func (tx *Tx) ListUploads(request *api.ListUploadsRequest) (*api.ListUploadsResponse, error) {
	if err := tx.CheckBucket(request.Keys.GetBucket()); err != nil {
		return nil, err
	}
	var after []byte
	if request.AfterUpload != 0 {
		after = numberKey(request.AfterUpload)
	}
	response := &api.ListUploadsResponse{}
	last := &api.Upload{}
	response.Prefixes, response.Next = tx.listPage(uploadsTable, request.Keys, after, func(_ string, value []byte) {
		last = &api.Upload{}
		tx.decode(uploadsTable, value, last)
		last.Metadata = nil
		last.Headers = nil
		response.Uploads = append(response.Uploads, last)
	})
	if response.Next == last.Key {
		response.NextUpload = last.Id
	}
	return response, nil
}

// ListParts returns an upload and one page of its parts.
func (tx *Tx) ListParts(request *api.ListPartsRequest) (*api.ListPartsResponse, error) {
	upload, err := tx.Upload(request.Bucket, request.Key, request.Upload)
	if err != nil {
		return nil, err
	}
	response := &api.ListPartsResponse{Upload: upload}
	for _, value := range tx.scan(partsTable, numberKey(upload.Id), numberKey(uint64(max(request.After, 0))+1)) {
		response.More = len(response.Parts) >= int(request.Limit)
		if response.More {
			break
		}
		part := &api.Part{}
		tx.decode(partsTable, value, part)
		response.Parts = append(response.Parts, part)
	}
	return response, nil
}

func (tx *Tx) createUpload(request *api.CreateUploadRequest) (*api.CreateUploadResponse, error) {
	if err := checkLength("key", request.Upload.GetKey()); err != nil {
		return nil, err
	}
	if err := tx.CheckBucket(request.Bucket); err != nil {
		return nil, err
	}
	upload := request.Upload
	upload.Id = tx.newID()
	upload.StartedUnixNano = tx.unixNano
	tx.touchUpload(request.Bucket, upload)
	return &api.CreateUploadResponse{Upload: upload}, nil
}

// touchUpload stores an upload, and restarts its time to expiry.
func (tx *Tx) touchUpload(bucket string, upload *api.Upload) {
	stored := uploadKey(bucket, upload.Key, upload.Id)
	tx.remove(uploadAgesTable, ageKey(upload, stored))
	upload.Touched = tx.Cluster().Clock
	tx.put(uploadsTable, stored, upload)
	tx.putKey(uploadAgesTable, ageKey(upload, stored))
}

// putPart stores a part, and deletes any with the same number. The put has been checked, and
// its content is saved.
func (tx *Tx) putPart(put *api.Put) {
	object := put.Object
	key := numberKey(put.Upload, uint64(put.Part))
	replaced := &api.Part{}
	if tx.get(partsTable, key, replaced) {
		tx.dropContent(replaced.Id)
	}
	tx.put(partsTable, key, &api.Part{
		Number: put.Part, Id: object.Id, Size: object.Size, ModifiedUnixNano: object.ModifiedUnixNano,
		Crc32C: object.Crc32C, Etag: object.Etag, Checksum: object.Checksum,
	})
	upload, _ := tx.Upload(put.Bucket, object.Key, put.Upload)
	tx.touchUpload(put.Bucket, upload)
}

// completeUpload joins the extents of the named parts into an object, and ends the upload.
func (tx *Tx) completeUpload(request *api.CompleteUploadRequest) (*api.CompleteUploadResponse, error) {
	put := request.Put
	upload, err := tx.Upload(put.GetBucket(), put.GetObject().GetKey(), put.GetUpload())
	if err != nil {
		return nil, err
	}
	if err := tx.checkCondition(put); err != nil {
		return nil, err
	}
	object := &api.Object{
		Key: upload.Key, Metadata: upload.Metadata, Headers: upload.Headers, Upload: upload.Id,
		Etag: put.Object.Etag, Checksum: put.Object.Checksum,
	}
	content := &record.Content{Bucket: put.Bucket, Key: upload.Key}
	for i, requested := range request.Parts {
		part := &api.Part{}
		if i > 0 && requested.Number <= request.Parts[i-1].Number {
			return nil, fault.Invalid("part %d is out of order", requested.Number)
		}
		if !tx.get(partsTable, numberKey(upload.Id, uint64(requested.Number)), part) || part.Id != requested.Id {
			return nil, fault.Errorf(api.Reason_REASON_NO_PART, "part %d was never uploaded, or has been replaced; list the parts again", requested.Number)
		}
		content.Extents = append(content.Extents, tx.Content(part.Id).Extents...)
		if len(content.Extents) > stripeinfo.MaxStripesPerWrite {
			return nil, fault.Invalid("an object may have %d extents; use fewer, larger parts or a larger --block-size", stripeinfo.MaxStripesPerWrite)
		}
		content.Parts = append(content.Parts, &api.Part{Number: part.Number, Size: part.Size, Checksum: part.Checksum})
		object.Crc32C = uint32(crc.Castagnoli.Join(uint64(object.Crc32C), uint64(part.Crc32C), part.Size))
		object.Size += part.Size
	}
	tx.assignIdentity(object)
	tx.saveContent(object.Id, content)
	tx.replaceObject(put.Bucket, object)
	tx.dropUpload(uploadKey(put.Bucket, upload.Key, upload.Id))
	return &api.CompleteUploadResponse{Object: object}, nil
}

func (tx *Tx) abortUpload(request *api.AbortUploadRequest) error {
	_, err := tx.Upload(request.Bucket, request.Key, request.Upload)
	if err == nil {
		tx.dropUpload(uploadKey(request.Bucket, request.Key, request.Upload))
	}
	return err
}

// dropUpload deletes an upload with its parts, and returns how many records that was.
func (tx *Tx) dropUpload(stored []byte) int {
	upload := &api.Upload{}
	tx.get(uploadsTable, stored, upload)
	parts := slices.Collect(tx.ids(partsTable, numberKey(upload.Id), 0))
	for _, number := range parts {
		part := &api.Part{}
		tx.get(partsTable, numberKey(upload.Id, number), part)
		tx.dropContent(part.Id)
		tx.remove(partsTable, numberKey(upload.Id, number))
	}
	tx.remove(uploadAgesTable, ageKey(upload, stored))
	tx.remove(uploadsTable, stored)
	return 1 + len(parts)
}

// dropUploadsOf deletes a bucket's uploads. If they are too much for one command, it returns an
// error and changes nothing.
func (tx *Tx) dropUploadsOf(bucket string) error {
	var uploads [][]byte
	records := 0
	for key := range tx.scan(uploadsTable, nameKey(bucket), nil) {
		uploads = append(uploads, append(nameKey(bucket), bytes.Clone(key)...))
		records += 1 + len(slices.Collect(tx.ids(partsTable, key[len(key)-8:], 0)))
		if records > maxDroppedParts {
			return fault.Errorf(api.Reason_REASON_BUCKET_NOT_EMPTY,
				"bucket %q has many unfinished multipart uploads; abort them, or wait for upload-expiry", bucket)
		}
	}
	for _, stored := range uploads {
		tx.dropUpload(stored)
	}
	return nil
}

// uploadDue reports whether a Tick at this time would find an abandoned upload.
func (tx *Tx) uploadDue(clock int64) bool {
	key := tx.firstKey(uploadAgesTable, nil)
	return key != nil && !tx.Frozen && int64(decodeNumber(key)) <= clock-int64(tx.Settings.UploadExpiry)
}

func (tx *Tx) expireUploads() {
	for dropped := 0; dropped < maxDroppedParts && tx.uploadDue(tx.Cluster().Clock); {
		dropped += tx.dropUpload(tx.firstKey(uploadAgesTable, nil)[8:])
	}
}

package s3

import (
	"net/http"

	"github.com/d3store/d3store/pkg/client"
)

func (r *request) putObject() error {
	options, err := putOptionsFrom(r.in.Header)
	if err != nil {
		return err
	}
	options.Condition, err = writeCondition(r.in.Header)
	if err != nil {
		return err
	}
	return r.receive(nil, fullObject, func(b *body) error {
		options.SizeHint = max(b.size, 0)
		options.Digest = b.digest
		_, err := r.store.Put(r.ctx, r.bucket, r.key, b, options)
		return err
	})
}

func (r *request) putPart() error {
	upload, number, err := r.openPart()
	if err != nil {
		return err
	}
	return r.receive(schemeOf(upload).algorithm, "", func(b *body) error {
		_, err := r.store.PutPart(r.ctx, upload, number, b, client.PutOptions{SizeHint: max(b.size, 0), Digest: b.digest})
		return err
	})
}

// receive hands the body to store, and answers with its digest.
func (r *request) receive(required *algorithm, checksumKind string, store func(*body) error) error {
	if r.header("Content-Length") == "" && len(r.in.TransferEncoding) == 0 {
		return missingContentLength.because("The request needs a Content-Length header.")
	}
	if r.header("Content-Range") != "" {
		return notImplemented.because("Part of an object cannot be overwritten; leave out Content-Range.")
	}
	claimed, err := claimedChecksum(r.in.Header)
	if err != nil {
		return err
	}
	// Some SDKs presign the checksum of no bytes, having no body to work it out from.
	if a := claimed.algorithm; a != nil && r.query.Has(a.header()) && claimed == a.of(a.new().Sum(nil)) {
		claimed = checksum{}
	}
	b, err := r.openBody(maxPutBytes, claimed, required)
	if err != nil {
		return err
	}
	release, err := r.memory.acquire(r.ctx, b.size)
	if err != nil {
		return err
	}
	defer release()
	if err := store(b); err != nil {
		return err
	}
	r.set("ETag", quoted(b.digest().ETag))
	r.setChecksum(b.checksum(), checksumKind)
	return r.done(http.StatusOK)
}

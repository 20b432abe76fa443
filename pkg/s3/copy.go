package s3

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

// copyTries is how often a copy starts again because its source was overwritten.
const copyTries = 3

// parseSource reads the header x-amz-copy-source.
func parseSource(header string) (bucket, key string, err error) {
	path, version, _ := strings.Cut(header, "?versionId=")
	path, err = url.QueryUnescape(path)
	bucket, key, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if err != nil || bucket == "" || key == "" {
		return "", "", invalidArgument.because("x-amz-copy-source must be BUCKET/KEY, percent-encoded.")
	}
	return bucket, key, checkVersion(version)
}

// withSource authorizes and opens the source of a copy, checks its conditions, and calls
// do. It starts again if the source is overwritten meanwhile.
func (r *request) withSource(do func(*client.Handle) error) error {
	bucket, key, err := parseSource(r.header("X-Amz-Copy-Source"))
	if err != nil {
		return err
	}
	from := resource{kind: objectResource, bucket: bucket, key: key}
	if err := authorize(r.access, actionGetObject, from); err != nil {
		return err
	}
	if err := cmp.Or(checkNames(bucket, key, false), checkSourceDates(r.in.Header)); err != nil {
		return err
	}
	for try := 1; ; try++ {
		source, err := r.store.Open(r.ctx, bucket, key)
		if err != nil {
			return err
		}
		if evaluateConditions(r.in.Header, "X-Amz-Copy-Source-", source.Object()) != http.StatusOK {
			return preconditionFailed.because("At least one of the conditions on the source does not hold.")
		}
		if err := do(source); !errors.Is(err, client.ErrConflict) || try == copyTries {
			return err
		}
	}
}

func (r *request) copyObject() error {
	options, err := putOptionsFrom(r.in.Header)
	if err != nil {
		return err
	}
	options.Condition, err = writeCondition(r.in.Header)
	if err != nil {
		return err
	}
	directive := strings.ToUpper(r.header("X-Amz-Metadata-Directive"))
	knownDirective := directive == "" || directive == "COPY" || directive == "REPLACE"
	if !knownDirective || r.header("X-Amz-Copy-Source-Range") != "" {
		return invalidArgument.because("x-amz-metadata-directive must be COPY or REPLACE, and only a part may be copied from a range.")
	}
	wanted, err := algorithmNamed(r.header("X-Amz-Checksum-Algorithm"))
	if err != nil {
		return err
	}
	return r.withSource(func(source *client.Handle) error {
		from := source.Object()
		options := options // Each try starts from what the request gave.
		if directive != "REPLACE" {
			if from.Bucket == r.bucket && from.Key == r.key && wanted == nil {
				return invalidRequest.because("A copy of an object to itself must change something; set x-amz-metadata-directive to REPLACE.")
			}
			options.Metadata = from.Metadata
			options.Headers = from.Headers
		}
		if has := checksumOf(from); wanted != nil && (has.algorithm != wanted || has.kind() != fullObject) {
			options.Digest, err = r.digestAgain(source, wanted)
			if err != nil {
				return err
			}
		}
		object, err := r.store.Copy(r.ctx, source, r.bucket, r.key, options)
		if err != nil {
			return err
		}
		d := newDocument("CopyObjectResult")
		d.time("LastModified", object.Modified).etag(object.ETag).objectChecksum(checksumOf(object))
		return r.answer(d)
	})
}

// digestAgain reads an object, to work out a checksum that it was not stored with.
func (r *request) digestAgain(source *client.Handle, wanted *algorithm) (func() client.Digest, error) {
	from := source.Object()
	if from.Size > maxPutBytes {
		return nil, invalidRequest.because("A copy of over %d bytes cannot change the checksum; copy it in parts.", int64(maxPutBytes))
	}
	release, err := r.memory.acquire(r.ctx, from.Size)
	if err != nil {
		return nil, err
	}
	defer release()
	sum := wanted.new()
	digest := func() client.Digest {
		return client.Digest{ETag: from.ETag, Checksum: wanted.of(sum.Sum(nil)).String()}
	}
	err = source.Read(r.ctx, sum, 0, -1)
	return digest, err
}

func (r *request) copyPart() error {
	upload, number, err := r.openPart()
	if err != nil {
		return err
	}
	return r.withSource(func(source *client.Handle) error {
		chosen, err := parseCopyRange(r.header("X-Amz-Copy-Source-Range"), source.Object().Size)
		if err != nil {
			return err
		}
		if chosen.length > maxPutBytes {
			return entityTooLarge.because("A part may have %d bytes; copy a smaller range.", int64(maxPutBytes))
		}
		release, err := r.memory.acquire(r.ctx, chosen.length)
		if err != nil {
			return err
		}
		defer release()
		d := newDigester(schemeOf(upload).algorithm)
		part, err := r.store.CopyPart(r.ctx, source, chosen.offset, chosen.length, upload, number, d, d.digest)
		if err != nil {
			return err
		}
		return r.answer(newDocument("CopyPartResult").time("LastModified", part.Modified).etag(part.ETag).checksum(d.checksum()))
	})
}

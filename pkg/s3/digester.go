package s3

import (
	"crypto/md5" //nolint:gosec // S3 defines the ETag by it.
	"encoding/hex"
	"hash"

	"github.com/d3store/d3store/pkg/client"
)

// digester works out the ETag and the checksum of what is written to it.
type digester struct {
	md5       hash.Hash
	algorithm *algorithm
	sum       hash.Hash
}

func newDigester(a *algorithm) *digester {
	d := &digester{md5: md5.New(), algorithm: a} //nolint:gosec // S3 defines the ETag by it.
	if a != nil {
		d.sum = a.new()
	}
	return d
}

func (d *digester) Write(data []byte) (int, error) {
	if d.sum != nil {
		d.sum.Write(data)
	}
	return d.md5.Write(data)
}

func (d *digester) checksum() checksum {
	if d.algorithm == nil {
		return checksum{}
	}
	return d.algorithm.of(d.sum.Sum(nil))
}

func (d *digester) digest() client.Digest {
	return client.Digest{ETag: hex.EncodeToString(d.md5.Sum(nil)), Checksum: d.checksum().String()}
}

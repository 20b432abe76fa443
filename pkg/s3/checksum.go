package s3

import (
	"crypto/sha1" //nolint:gosec // The client chooses it, to detect accidents.
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash"
	"hash/crc32"
	"net/http"
	"strings"

	"github.com/minio/crc64nvme"

	"github.com/d3store/d3store/internal/base/crc"
	"github.com/d3store/d3store/pkg/client"
)

const (
	checksumPrefix = "x-amz-checksum-"
	fullObject     = "FULL_OBJECT"
	composite      = "COMPOSITE"
)

// algorithm is one of the checksum algorithms of S3.
type algorithm struct {
	name string
	new  func() hash.Hash
	crc  *crc.Kind // nil if the checksums of parts cannot be joined
}

var (
	crc32c = &algorithm{
		name: "CRC32C",
		new:  func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
		crc:  &crc.Castagnoli,
	}
	crc64 = &algorithm{
		name: "CRC64NVME",
		new: func() hash.Hash {
			return crc64nvme.New()
		},
		crc: &crc.NVME,
	}
	algorithms = []*algorithm{
		{name: "CRC32", new: func() hash.Hash { return crc32.NewIEEE() }, crc: &crc.IEEE},
		crc32c,
		crc64,
		{name: "SHA1", new: sha1.New},
		{name: "SHA256", new: sha256.New},
	}
)

// algorithmNamed returns the algorithm with a name, in any case. An empty name gives
// nil.
func algorithmNamed(name string) (*algorithm, error) {
	for _, a := range algorithms {
		if strings.EqualFold(a.name, name) {
			return a, nil
		}
	}
	if name == "" {
		return nil, nil
	}
	return nil, notImplemented.because("The checksum %.40q is not implemented; use CRC32, CRC32C, CRC64NVME, SHA1 or SHA256.", name)
}

func (a *algorithm) header() string { return checksumPrefix + strings.ToLower(a.name) }

func (a *algorithm) of(sum []byte) checksum {
	return checksum{a, base64.StdEncoding.EncodeToString(sum)}
}

func (a *algorithm) ofCRC(sum uint64) checksum {
	return a.of(binary.BigEndian.AppendUint64(nil, sum)[8-a.new().Size():])
}

// checksum is a value with its algorithm; the zero value means no checksum. The value is
// base64, followed by a hyphen and the number of parts if it is a checksum of their
// checksums.
type checksum struct {
	algorithm *algorithm
	value     string
}

// String is how a checksum is stored.
func (c checksum) String() string {
	if c.algorithm == nil {
		return ""
	}
	return c.algorithm.name + ":" + c.value
}

// storedChecksum parses what checksum.String wrote. Text that some other writer has put
// there gives no checksum.
func storedChecksum(text string) checksum {
	name, value, _ := strings.Cut(text, ":")
	a, _ := algorithmNamed(name)
	return checksum{a, value}
}

// checksumOf returns the checksum that an object was stored with, or else the CRC32C
// that every object has.
func checksumOf(object client.Object) checksum {
	if stored := storedChecksum(object.Checksum); stored.algorithm != nil {
		return stored
	}
	return crc32c.ofCRC(uint64(object.CRC32C))
}

// kind returns S3's checksum type, or "" if there is no checksum.
func (c checksum) kind() string {
	switch {
	case c.algorithm == nil:
		return ""
	case strings.Contains(c.value, "-"):
		return composite
	}
	return fullObject
}

// agrees reports whether a claimed value is this checksum. The claim may leave out the
// number of parts.
func (c checksum) agrees(claimed string) bool {
	bare, _, _ := strings.Cut(c.value, "-")
	return claimed == c.value || claimed == bare
}

// claimedChecksum returns the checksum in a request's headers, if it has one.
func claimedChecksum(header http.Header) (claimed checksum, err error) {
	for name, values := range header {
		suffix, ok := strings.CutPrefix(name, "X-Amz-Checksum-")
		if !ok || suffix == "Algorithm" || suffix == "Mode" || suffix == "Type" {
			continue
		}
		if claimed.algorithm != nil {
			return claimed, invalidRequest.because("A request may have only one x-amz-checksum- header.")
		}
		claimed.algorithm, err = algorithmNamed(suffix)
		if err != nil {
			return claimed, err
		}
		claimed.value = values[0]
	}
	return claimed, nil
}

func (r *request) setChecksum(c checksum, kind string) {
	if c.algorithm != nil {
		r.set(c.algorithm.header(), c.value)
		r.set(checksumPrefix+"type", kind)
	}
}

// checksumScheme is how the checksum of an upload is made from those of its parts.
type checksumScheme struct {
	algorithm *algorithm
	kind      string
}

// newChecksumScheme checks that an algorithm and a checksum type go together. If the type is
// empty, it chooses the one that S3 would.
func newChecksumScheme(a *algorithm, kind string) (checksumScheme, error) {
	kind = strings.ToUpper(kind)
	switch {
	case a == nil && kind == "":
	case a == nil:
		return checksumScheme{}, invalidRequest.because("x-amz-checksum-type needs x-amz-checksum-algorithm.")
	case kind == "" && a == crc64:
		kind = fullObject
	case kind == "":
		kind = composite
	case kind == fullObject && a.crc != nil, kind == composite && a != crc64:
	default:
		return checksumScheme{}, invalidRequest.because("The checksum type %.40s cannot be used with %s.", kind, a.name)
	}
	return checksumScheme{a, kind}, nil
}

// String is how an upload stores its scheme.
func (s checksumScheme) String() string { return checksum{s.algorithm, s.kind}.String() }

func schemeOf(upload client.Upload) checksumScheme {
	stored := storedChecksum(upload.Checksum)
	return checksumScheme{stored.algorithm, stored.value}
}

// join computes the checksum of an object from those of its parts.
func (s checksumScheme) join(parts []client.Part) (checksum, error) {
	if s.algorithm == nil {
		return checksum{}, nil
	}
	ofSums := s.algorithm.new()
	whole := uint64(0)
	for _, part := range parts {
		stored := storedChecksum(part.Checksum)
		if s.algorithm == crc32c {
			stored = crc32c.ofCRC(uint64(part.CRC32C))
		}
		sum, err := base64.StdEncoding.DecodeString(stored.value)
		if err != nil || stored.algorithm != s.algorithm || len(sum) != ofSums.Size() {
			return checksum{}, invalidRequest.because("Part %d has no %s checksum; name the algorithm when creating the upload.", part.Number, s.algorithm.name)
		}
		ofSums.Write(sum)
		if s.kind == fullObject && s.algorithm.crc != nil {
			padded := append(make([]byte, 8-len(sum)), sum...)
			whole = s.algorithm.crc.Join(whole, binary.BigEndian.Uint64(padded), part.Size)
		}
	}
	if s.kind == fullObject {
		return s.algorithm.ofCRC(whole), nil
	}
	joined := s.algorithm.of(ofSums.Sum(nil))
	joined.value += fmt.Sprint("-", len(parts))
	return joined, nil
}

package s3

import (
	"cmp"
	"crypto/md5" //nolint:gosec // S3 defines the ETag by it.
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/d3store/d3store/internal/base/sigv4"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

// minPartBytes is S3's least for every part but the last.
const minPartBytes = 5 << 20

// namedPart is a part as the body of a CompleteMultipartUpload lists it.
type namedPart struct {
	PartNumber int
	ETag       string
	Others     []struct {
		XMLName xml.Name
		Text    string `xml:",chardata"`
	} `xml:",any"`
}

// matches reports whether a stored part has the ETag and the checksums that the client
// lists.
func (n namedPart) matches(part client.Part) bool {
	for _, other := range n.Others {
		name, isChecksum := strings.CutPrefix(other.XMLName.Local, "Checksum")
		claimed := name + ":" + other.Text
		if isChecksum && other.Text != "" && claimed != part.Checksum && claimed != crc32c.ofCRC(uint64(part.CRC32C)).String() {
			return false
		}
	}
	return unquoted(n.ETag) == part.ETag
}

// chooseParts returns the stored parts that a client has named.
func chooseParts(named []namedPart, stored []client.Part) ([]client.Part, error) {
	for i := 1; i < len(named); i++ {
		if named[i].PartNumber <= named[i-1].PartNumber {
			return nil, invalidPartOrder.because("The parts must be listed in rising order, but %d follows %d.", named[i].PartNumber, named[i-1].PartNumber)
		}
	}
	var chosen []client.Part
	for _, n := range named {
		at, found := slices.BinarySearchFunc(stored, n.PartNumber, func(p client.Part, number int) int {
			return cmp.Compare(p.Number, number)
		})
		if !found || !n.matches(stored[at]) {
			return nil, invalidPart.because("Part %d was not uploaded, or has another ETag or checksum.", n.PartNumber)
		}
		chosen = append(chosen, stored[at])
	}
	for _, part := range chosen[:len(chosen)-1] {
		if part.Size < minPartBytes {
			return nil, entityTooSmall.because("Part %d has %d bytes, but every part except the last needs %d.", part.Number, part.Size, minPartBytes)
		}
	}
	return chosen, nil
}

// joinETags returns the ETag of a multipart object: the MD5 of its parts' MD5s, and
// their number.
func joinETags(named []namedPart) string {
	all := md5.New() //nolint:gosec // S3 defines the ETag by it.
	for _, part := range named {
		sum, _ := hex.DecodeString(unquoted(part.ETag)) // Of an ETag that is no MD5, the start will do.
		all.Write(sum)
	}
	return fmt.Sprintf("%x-%d", all.Sum(nil), len(named))
}

func (r *request) completeUpload() error {
	var asked struct {
		XMLName xml.Name    `xml:"CompleteMultipartUpload"`
		Parts   []namedPart `xml:"Part"`
	}
	// Here a checksum in the headers is the object's, not the body's.
	if err := r.readXML(checksum{}, &asked); err != nil {
		return err
	}
	if len(asked.Parts) == 0 {
		return malformedXML.because("The request must list at least one part.")
	}
	object, err := r.complete(asked.Parts)
	if errors.Is(err, client.ErrNoUpload) {
		// A client that missed the answer asks again.
		current, statErr := r.store.Stat(r.ctx, r.bucket, r.key)
		sameUpload := statErr == nil && current.Upload != 0 && current.Upload == r.upload().ID
		if sameUpload && current.ETag == joinETags(asked.Parts) {
			object = current
			err = nil
		}
	}
	if err != nil {
		return err
	}
	protocol := "http://"
	if r.in.TLS != nil {
		protocol = "https://"
	}
	d := newDocument("CompleteMultipartUploadResult")
	d.add("Location", protocol+r.in.Host+sigv4.EscapePath(r.in.URL.Path))
	d.add("Bucket", r.bucket).add("Key", r.key)
	d.etag(object.ETag).objectChecksum(storedChecksum(object.Checksum))
	return r.answer(d)
}

// complete checks the listed parts against the stored ones, and joins them into the
// object.
func (r *request) complete(named []namedPart) (client.Object, error) {
	condition, err := writeCondition(r.in.Header)
	if err != nil {
		return client.Object{}, err
	}
	upload, stored, _, err := r.store.Parts(r.ctx, r.upload(), 0, validate.MaxParts)
	if err != nil {
		return client.Object{}, err
	}
	parts, err := chooseParts(named, stored)
	if err != nil {
		return client.Object{}, err
	}
	var size int64
	for _, part := range parts {
		size += part.Size
	}
	if stated := r.header("X-Amz-Mp-Object-Size"); stated != "" && stated != strconv.FormatInt(size, 10) {
		return client.Object{}, invalidRequest.because("The parts add up to %d bytes, not the %.40s of x-amz-mp-object-size.", size, stated)
	}
	joined, err := r.joinChecksums(schemeOf(upload), parts)
	if err != nil {
		return client.Object{}, err
	}
	return r.store.CompleteUpload(r.ctx, upload, parts, client.Digest{ETag: joinETags(named), Checksum: joined.String()}, condition)
}

// joinChecksums computes the object's checksum from its parts, and checks it against
// what the request claims.
func (r *request) joinChecksums(s checksumScheme, parts []client.Part) (checksum, error) {
	claimed, err := claimedChecksum(r.in.Header)
	if err != nil {
		return checksum{}, err
	}
	kind := strings.ToUpper(r.header("X-Amz-Checksum-Type"))
	if s.algorithm == nil && claimed.algorithm != nil {
		s, err = newChecksumScheme(claimed.algorithm, cmp.Or(kind, claimed.kind()))
		if err != nil {
			return checksum{}, err
		}
	}
	joined, err := s.join(parts)
	switch {
	case err != nil:
		return checksum{}, err
	case s.algorithm != nil && kind != "" && kind != s.kind:
		return checksum{}, badDigest.because("The upload was created with the checksum type %s, not %.40s.", s.kind, kind)
	case claimed.algorithm != nil && (claimed.algorithm != joined.algorithm || !joined.agrees(claimed.value)):
		return checksum{}, badDigest.because("The checksum of the object is %s, not %.100s.", joined, claimed)
	}
	return joined, nil
}

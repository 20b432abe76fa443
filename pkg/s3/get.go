package s3

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

var errClientGone = errors.New("the client stopped reading")

func (r *request) partNumber() (int, error) {
	number, err := strconv.Atoi(r.query.Get("partNumber"))
	if err != nil || number < 1 || number > validate.MaxParts {
		return 0, invalidArgument.because("partNumber must be a whole number from 1 to %d.", validate.MaxParts)
	}
	return number, nil
}

func (r *request) setNumber(name string, n int64) { r.set(name, strconv.FormatInt(n, 10)) }

// setVersion sets the headers that tell one version of an object from another.
func (r *request) setVersion(object client.Object) {
	r.set("ETag", quoted(object.ETag))
	r.set("Last-Modified", object.Modified.UTC().Format(http.TimeFormat))
}

// selection is the bytes that a read asks for.
type selection struct {
	byteRange
	partial  bool
	checksum checksum // of just these bytes, if one is stored
	parts    int
}

// selectBytes returns the bytes that the request asks for, by partNumber or by Range.
func (r *request) selectBytes(object client.Object, parts []client.Part) (selection, error) {
	var s selection
	var err error
	if r.query.Has("partNumber") {
		s, err = r.selectPart(object, parts)
	} else {
		s, err = r.selectRange(object)
	}
	if err != nil {
		return selection{}, err
	}
	if s.parts == 0 && s.length == object.Size {
		s.checksum = checksumOf(object)
	}
	return s, nil
}

func (r *request) selectRange(object client.Object) (selection, error) {
	asked := r.header("Range")
	if !ifRangeHolds(r.header("If-Range"), object) {
		asked = ""
	}
	chosen, partial, err := parseRange(asked, object.Size)
	if err != nil {
		r.set("Content-Range", fmt.Sprint("bytes */", object.Size))
		return selection{}, err
	}
	return selection{byteRange: chosen, partial: partial}, nil
}

func (r *request) selectPart(object client.Object, parts []client.Part) (s selection, err error) {
	if r.header("Range") != "" {
		return s, invalidRequest.because("A request may have Range or partNumber, not both.")
	}
	number, err := r.partNumber()
	if err != nil {
		return s, err
	}
	s.byteRange, err = partRange(parts, object.Size, number)
	if err != nil {
		return s, err
	}
	s.partial = s.length > 0
	s.parts = len(parts)
	if len(parts) > 0 {
		s.checksum = storedChecksum(parts[number-1].Checksum)
	}
	return s, nil
}

// getObject serves both GetObject and HeadObject.
func (r *request) getObject() error {
	object, handle, err := r.find(r.in.Method == http.MethodGet || r.query.Has("partNumber"))
	if errors.Is(err, client.ErrNoObject) {
		r.set("x-amz-delete-marker", "false") // No older version lies behind it.
	}
	if err != nil {
		return err
	}
	switch evaluateConditions(r.in.Header, "", object) {
	case http.StatusPreconditionFailed:
		return preconditionFailed.because("At least one of the conditions does not hold.")
	case http.StatusNotModified:
		r.setVersion(object)
		r.setText("Cache-Control", object.Headers["Cache-Control"])
		return r.done(http.StatusNotModified)
	}
	var parts []client.Part
	if r.query.Has("partNumber") {
		parts = handle.Parts()
	}
	chosen, err := r.selectBytes(object, parts)
	if err != nil {
		return err
	}
	out := &download{request: r, object: object, chosen: chosen}
	if r.in.Method == http.MethodHead || chosen.length == 0 {
		out.start()
		return nil
	}
	release, err := r.memory.acquire(r.ctx, chosen.length)
	if err != nil {
		return err
	}
	defer release()
	return handle.Read(r.ctx, out, chosen.offset, chosen.length)
}

// find looks up the request's object. If open is set, it also returns a handle to read
// it with.
func (r *request) find(open bool) (client.Object, *client.Handle, error) {
	if !open {
		object, err := r.store.Stat(r.ctx, r.bucket, r.key)
		return object, nil, err
	}
	handle, err := r.store.Open(r.ctx, r.bucket, r.key)
	if err != nil {
		return client.Object{}, nil, err
	}
	return handle.Object(), handle, nil
}

// download writes an object's bytes to the client. It holds the headers back until there
// is a byte to send, so that a read which fails at once is still answered with an error.
type download struct {
	*request
	object client.Object
	chosen selection
}

func (d *download) start() {
	d.setVersion(d.object)
	d.setObjectHeaders(d.object)
	d.set("Accept-Ranges", "bytes")
	d.set("X-Content-Type-Options", "nosniff")
	d.setNumber("Content-Length", d.chosen.length)
	if strings.EqualFold(d.header("X-Amz-Checksum-Mode"), "enabled") {
		d.setChecksum(d.chosen.checksum, checksumOf(d.object).kind())
	}
	if d.chosen.parts > 0 {
		d.setNumber("x-amz-mp-parts-count", int64(d.chosen.parts))
	}
	if !d.chosen.partial {
		d.begin(http.StatusOK)
		return
	}
	d.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", d.chosen.offset, d.chosen.offset+d.chosen.length-1, d.object.Size))
	d.begin(http.StatusPartialContent)
}

func (d *download) Write(data []byte) (int, error) {
	if d.status == 0 {
		d.start()
	} else {
		_ = d.control.SetWriteDeadline(time.Now().Add(stallLimit)) // If this fails, so does the write.
	}
	n, err := d.out.Write(data)
	d.sent += int64(n)
	if err != nil {
		return n, fmt.Errorf("%w: %w", errClientGone, err)
	}
	return n, nil
}

// getTagging answers with an empty set of tags, since none can be set. The AWS CLI asks
// before it copies a large object.
func (r *request) getTagging() error {
	if _, _, err := r.find(false); err != nil {
		return err
	}
	return r.answer(newDocument("Tagging").add("TagSet", ""))
}

func (r *request) getAttributes() error {
	wanted := map[string]bool{}
	for name := range strings.SplitSeq(strings.Join(r.in.Header.Values("X-Amz-Object-Attributes"), ","), ",") {
		wanted[strings.TrimSpace(name)] = true
	}
	for name := range wanted {
		if name != "ETag" && name != "Checksum" && name != "ObjectParts" && name != "StorageClass" && name != "ObjectSize" {
			return invalidArgument.because("x-amz-object-attributes takes ETag, Checksum, ObjectParts, StorageClass and ObjectSize, not %.40q.", name)
		}
	}
	object, handle, err := r.find(true)
	if err != nil {
		return err
	}
	d := newDocument("GetObjectAttributesResponse")
	if wanted["ETag"] {
		d.add("ETag", object.ETag)
	}
	if wanted["Checksum"] {
		d.begin("Checksum").objectChecksum(checksumOf(object)).end()
	}
	if parts := handle.Parts(); wanted["ObjectParts"] && len(parts) > 0 {
		if err := r.addObjectParts(d, parts); err != nil {
			return err
		}
	}
	if wanted["StorageClass"] {
		d.add("StorageClass", storageClass)
	}
	if wanted["ObjectSize"] {
		d.number("ObjectSize", object.Size)
	}
	r.set("Last-Modified", object.Modified.UTC().Format(http.TimeFormat))
	return r.answer(d)
}

// addObjectParts adds one page of an object's parts to the answer of
// GetObjectAttributes.
func (r *request) addObjectParts(d *document, parts []client.Part) error {
	limit, err := pageLimit("x-amz-max-parts", r.header("X-Amz-Max-Parts"))
	if err != nil {
		return err
	}
	after, err := parseCount("x-amz-part-number-marker", r.header("X-Amz-Part-Number-Marker"), 0)
	if err != nil {
		return err
	}
	d.begin("ObjectParts").number("PartsCount", int64(len(parts)))
	d.number("PartNumberMarker", int64(after)).number("MaxParts", int64(limit))
	for _, part := range parts {
		if part.Number > after && limit > 0 {
			d.begin("Part").number("PartNumber", int64(part.Number)).number("Size", part.Size).checksum(storedChecksum(part.Checksum)).end()
			after = part.Number
			limit--
		}
	}
	d.number("NextPartNumberMarker", int64(after)).flag("IsTruncated", after < parts[len(parts)-1].Number).end()
	return nil
}

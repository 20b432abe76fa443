package s3

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

// byteRange is a range of an object.
type byteRange struct{ offset, length int64 }

// parseBounds reads "bytes=A-B". A bound that is left out is -1.
func parseBounds(header string) (first, last int64, ok bool) {
	spec, isBytes := strings.CutPrefix(strings.ToLower(strings.TrimSpace(header)), "bytes=")
	from, to, hasDash := strings.Cut(spec, "-")
	first, firstOK := parseBound(from)
	last, lastOK := parseBound(to)
	wellFormed := isBytes && hasDash && firstOK && lastOK
	inOrder := last >= first || last < 0
	hasBound := first >= 0 || last >= 0
	return first, last, wellFormed && inOrder && hasBound
}

// parseBound reads one end of a range. Empty text is -1, and a number that is too large
// is the largest there is.
func parseBound(text string) (bound int64, ok bool) {
	text = strings.TrimSpace(text)
	if text == "" {
		return -1, true
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if errors.Is(err, strconv.ErrRange) && strings.Trim(text, "0123456789") == "" {
		return math.MaxInt64, true
	}
	return int64(n), err == nil
}

// parseRange returns the bytes that a Range header selects. A header that is not one
// valid range selects the whole object, as in S3.
func parseRange(header string, size int64) (s byteRange, partial bool, err error) {
	first, last, ok := parseBounds(header)
	switch {
	case !ok:
		return byteRange{0, size}, false, nil
	case first < 0:
		first = max(size-last, 0)
		last = size - 1
	case last < 0 || last >= size:
		last = size - 1
	}
	if first >= size {
		return s, false, invalidRange.because("The range %.60q holds no byte of an object of %d bytes.", header, size)
	}
	return byteRange{first, last - first + 1}, true, nil
}

// parseCopyRange returns the bytes that x-amz-copy-source-range selects. An empty header
// selects the whole object.
func parseCopyRange(header string, size int64) (byteRange, error) {
	first, last, ok := parseBounds(header)
	switch {
	case header == "":
		return byteRange{0, size}, nil
	case !ok || first < 0 || last < 0:
		return byteRange{}, invalidArgument.because("x-amz-copy-source-range must be like bytes=0-9, with both ends.")
	case last >= size:
		return byteRange{}, invalidCopyRange.because("The range ends at byte %d, but the source has %d bytes.", last, size)
	}
	return byteRange{first, last - first + 1}, nil
}

// partRange returns where a part lies in its object. Parts count from 1, whatever numbers
// they were uploaded under. An object that was put whole is its own first part.
func partRange(parts []client.Part, size int64, number int) (byteRange, error) {
	if len(parts) == 0 {
		parts = []client.Part{{Size: size}}
	}
	if number > len(parts) {
		return byteRange{}, invalidPart.because("The object has %d parts, so there is no part %d.", len(parts), number)
	}
	s := byteRange{length: parts[number-1].Size}
	for _, part := range parts[:number-1] {
		s.offset += part.Size
	}
	return s, nil
}

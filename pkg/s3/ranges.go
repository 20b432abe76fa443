package s3

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/d3store/d3store/pkg/client"
)

// span is a range of an object.
type span struct{ offset, length int64 }

// parseBounds reads "bytes=A-B". A bound that is left out is -1.
func parseBounds(header string) (first, last int64, ok bool) {
	spec, isBytes := strings.CutPrefix(strings.ToLower(strings.TrimSpace(header)), "bytes=")
	from, to, hasDash := strings.Cut(spec, "-")
	ok = isBytes && hasDash
	bound := func(text string) int64 {
		if text = strings.TrimSpace(text); text == "" {
			return -1
		}
		n, err := strconv.ParseUint(text, 10, 63)
		if errors.Is(err, strconv.ErrRange) && strings.Trim(text, "0123456789") == "" {
			return math.MaxInt64
		}
		ok = ok && err == nil
		return int64(n)
	}
	first, last = bound(from), bound(to)
	return first, last, ok && (last >= first || last < 0) && max(first, last) >= 0
}

// parseRange returns the whole object for a header that is not one valid range,
// as S3 does.
func parseRange(header string, size int64) (s span, partial bool, err error) {
	first, last, ok := parseBounds(header)
	switch {
	case !ok:
		return span{0, size}, false, nil
	case first < 0:
		first, last = max(size-last, 0), size-1
	case last < 0 || last >= size:
		last = size - 1
	}
	if first >= size {
		return s, false, invalidRange.because("The range %.60q holds no byte of an object of %d bytes.", header, size)
	}
	return span{first, last - first + 1}, true, nil
}

func parseCopyRange(header string, size int64) (span, error) {
	first, last, ok := parseBounds(header)
	switch {
	case header == "":
		return span{0, size}, nil
	case !ok || first < 0 || last < 0:
		return span{}, invalidArgument.because("x-amz-copy-source-range must be like bytes=0-9, with both ends.")
	case last >= size:
		return span{}, invalidCopyRange.because("The range ends at byte %d, but the source has %d bytes.", last, size)
	}
	return span{first, last - first + 1}, nil
}

// partSpan counts parts from 1, whatever numbers they were uploaded under. An
// object that was put whole is its own first part.
func partSpan(parts []client.Part, size int64, number int) (span, error) {
	if len(parts) == 0 {
		parts = []client.Part{{Size: size}}
	}
	if number > len(parts) {
		return span{}, invalidPart.because("The object has %d parts, so there is no part %d.", len(parts), number)
	}
	s := span{length: parts[number-1].Size}
	for _, part := range parts[:number-1] {
		s.offset += part.Size
	}
	return s, nil
}

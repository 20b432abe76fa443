package s3

import (
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

const (
	metadataPrefix     = "x-amz-meta-"
	defaultContentType = "binary/octet-stream"
)

// contentHeaders are stored with an object, and sent with it.
var contentHeaders = []string{"Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Type", "Expires"}

// putOptionsFrom returns the metadata and content headers of a request.
func putOptionsFrom(header http.Header) (options client.PutOptions, err error) {
	options.Metadata = map[string]string{}
	options.Headers = map[string]string{}
	for name, values := range header {
		value := strings.Join(values, ",")
		if suffix, ok := strings.CutPrefix(name, "X-Amz-Meta-"); ok {
			options.Metadata[strings.ToLower(suffix)] = decodeText(value)
		} else if name == "Content-Encoding" {
			value = withoutFraming(value)
		}
		if value != "" && slices.Contains(contentHeaders, name) {
			options.Headers[name] = fromLatin1(value)
		}
	}
	if err := validate.Metadata(options.Metadata, options.Headers); err != nil {
		return options, metadataTooLarge.because("%v", err)
	}
	return options, nil
}

// withoutFraming removes aws-chunked from a Content-Encoding. It says how the body came,
// not what it is.
func withoutFraming(encodings string) string {
	kept := slices.DeleteFunc(strings.Split(encodings, ","), func(e string) bool {
		return strings.EqualFold(strings.TrimSpace(e), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(kept, ","))
}

// fromLatin1 reads bytes that are not UTF-8 as HTTP used to define them.
func fromLatin1(value string) string {
	if utf8.ValidString(value) {
		return value
	}
	runes := make([]rune, len(value))
	for i := range runes {
		runes[i] = rune(value[i])
	}
	return string(runes)
}

// encodeText encodes text that a header cannot carry by RFC 2047, as S3 does.
func encodeText(value string) string { return mime.BEncoding.Encode("UTF-8", value) }

// decodeText reverses encodeText. It decodes only what encodeText would encode in the
// same way again, so that a client always gets back the ASCII that it sent.
func decodeText(value string) string {
	decoded, err := new(mime.WordDecoder).DecodeHeader(value)
	if err == nil && utf8.ValidString(decoded) && encodeText(decoded) == value {
		return decoded
	}
	return fromLatin1(value)
}

// setObjectHeaders sets the headers that come from an object's metadata.
func (r *request) setObjectHeaders(object client.Object) {
	r.set("Content-Type", defaultContentType)
	for _, name := range contentHeaders {
		r.setText(name, object.Headers[name])
		r.setText(name, r.query.Get("response-"+strings.ToLower(name)))
	}
	missing := 0
	for name, value := range object.Metadata {
		name = metadataPrefix + strings.ToLower(name)
		if httpguts.ValidHeaderFieldName(name) {
			r.out.Header()[name] = []string{encodeText(value)}
		} else {
			missing++
		}
	}
	if missing > 0 {
		r.setNumber("x-amz-missing-meta", int64(missing))
	}
}

// setText sets a header of the answer, and encodes the value if a header cannot carry
// it.
func (r *request) setText(name, value string) {
	if !httpguts.ValidHeaderFieldValue(value) {
		value = encodeText(value)
	}
	r.set(name, value)
}

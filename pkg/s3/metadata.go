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

// describedBy returns the metadata and content headers of a request.
func describedBy(header http.Header) (options client.PutOptions, err error) {
	options.Metadata, options.Headers = map[string]string{}, map[string]string{}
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

// withoutFraming leaves out aws-chunked, which says how the body came, not what it is.
func withoutFraming(encodings string) string {
	kept := slices.DeleteFunc(strings.Split(encodings, ","), func(e string) bool { return strings.EqualFold(strings.TrimSpace(e), "aws-chunked") })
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

// encodeText keeps text that a header cannot carry, as S3 does, by RFC 2047.
func encodeText(value string) string { return mime.BEncoding.Encode("UTF-8", value) }

// decodeText undoes only what encodeText would do again, so that a client always
// gets back the ASCII that it sent.
func decodeText(value string) string {
	if decoded, err := new(mime.WordDecoder).DecodeHeader(value); err == nil && utf8.ValidString(decoded) && encodeText(decoded) == value {
		return decoded
	}
	return fromLatin1(value)
}

// describe sets the headers that come from an object's metadata.
func (r *request) describe(object client.Object) {
	r.set("Content-Type", defaultContentType)
	for _, name := range contentHeaders {
		r.setText(name, object.Headers[name])
		r.setText(name, r.query.Get("response-"+strings.ToLower(name)))
	}
	missing := 0
	for name, value := range object.Metadata {
		if name = metadataPrefix + strings.ToLower(name); httpguts.ValidHeaderFieldName(name) {
			r.out.Header()[name] = []string{encodeText(value)}
		} else {
			missing++
		}
	}
	if missing > 0 {
		r.setNumber("x-amz-missing-meta", int64(missing))
	}
}

func (r *request) setText(name, value string) {
	if !httpguts.ValidHeaderFieldValue(value) {
		value = encodeText(value)
	}
	r.set(name, value)
}

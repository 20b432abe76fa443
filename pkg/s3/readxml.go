package s3

import (
	"bytes"
	"encoding/xml"
	"io"
)

const (
	// maxXMLBytes holds 1000 of the longest keys, escaped, or 10,000 parts.
	maxXMLBytes = 8 << 20
	// Each element costs far more decoded than as text. 10,000 parts have this many tags.
	maxXMLTags = 100_000
)

// readXML checks the request's body and decodes it. An empty body leaves into as it is.
func (r *request) readXML(claimed checksum, into any) error {
	b, err := r.openBody(maxXMLBytes, claimed, nil)
	if err != nil {
		return err
	}
	release, err := r.memory.acquire(r.ctx, b.size)
	if err != nil {
		return err
	}
	defer release()
	text, err := io.ReadAll(b)
	if err != nil || len(text) == 0 {
		return err
	}
	if bytes.Count(text, []byte("<")) > maxXMLTags {
		return malformedXML.because("The XML has more than %d tags.", maxXMLTags)
	}
	if err := xml.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), into); err != nil {
		return malformedXML.because("The XML is not well formed, or not of the kind expected: %v.", err)
	}
	return nil
}

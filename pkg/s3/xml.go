package s3

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	namespace = "http://s3.amazonaws.com/doc/2006-03-01/"
	// owner owns everything. Keys differ only in what they may do.
	owner        = "d3store"
	storageClass = "STANDARD"
)

// document builds an answer. encoding/xml would not do: it replaces the control
// characters that a key may hold, and a client would then act on another key.
type document struct {
	text []byte
	open []string
}

func newDocument(root string) *document {
	attribute := ` xmlns="` + namespace + `"`
	if root == "Error" {
		attribute = ""
	}
	return &document{[]byte(`<?xml version="1.0" encoding="UTF-8"?>` + "\n<" + root + attribute + ">"), []string{root}}
}

// begin opens an element.
func (d *document) begin(name string) *document {
	d.text = append(d.text, '<')
	d.text = append(d.text, name...)
	d.text = append(d.text, '>')
	d.open = append(d.open, name)
	return d
}

// end closes the element that was opened last.
func (d *document) end() *document {
	last := len(d.open) - 1
	d.text = append(d.text, "</"...)
	d.text = append(d.text, d.open[last]...)
	d.text = append(d.text, '>')
	d.open = d.open[:last]
	return d
}

// add adds an element that holds text.
func (d *document) add(name, text string) *document {
	return d.begin(name).write(text).end()
}

// write appends text, escaped.
func (d *document) write(text string) *document {
	for _, r := range strings.ToValidUTF8(text, "\ufffd") {
		switch {
		case r == '&':
			d.text = append(d.text, "&amp;"...)
		case r == '<':
			d.text = append(d.text, "&lt;"...)
		case r == '>':
			d.text = append(d.text, "&gt;"...)
		case r == '"':
			d.text = append(d.text, "&quot;"...)
		case r < ' ' || r == 0x85 || r == 0x2028:
			d.text = fmt.Appendf(d.text, "&#x%X;", r) // Left bare, a parser would make line feeds of some.
		default:
			d.text = utf8.AppendRune(d.text, r)
		}
	}
	return d
}

// addIfSet adds an element that holds text, unless the text is empty.
func (d *document) addIfSet(name, text string) *document {
	if text == "" {
		return d
	}
	return d.add(name, text)
}

func (d *document) number(name string, n int64) *document {
	return d.add(name, strconv.FormatInt(n, 10))
}

func (d *document) flag(name string, set bool) *document { return d.add(name, strconv.FormatBool(set)) }

// time adds a time, in whole seconds to agree with the Last-Modified header.
func (d *document) time(name string, t time.Time) *document {
	return d.add(name, t.UTC().Truncate(time.Second).Format("2006-01-02T15:04:05.000Z"))
}

func (d *document) etag(etag string) *document { return d.add("ETag", quoted(etag)) }

// addOwner adds the one owner of everything, in an element named for a role.
func (d *document) addOwner(role string) *document {
	return d.begin(role).add("ID", owner).add("DisplayName", owner).end()
}

func (d *document) checksum(c checksum) *document {
	if c.algorithm == nil {
		return d
	}
	return d.add("Checksum"+c.algorithm.name, c.value)
}

// objectChecksum adds a checksum and its type.
func (d *document) objectChecksum(c checksum) *document {
	return d.checksum(c).addIfSet("ChecksumType", c.kind())
}

func quoted(etag string) string { return `"` + etag + `"` }

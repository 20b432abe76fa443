package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

const dataField protowire.Number = 1

var errMalformed = errors.New("the message is not valid protobuf")

// Payload carries block bytes through SendMsg and RecvMsg with one copy and no
// large allocation. On the wire it is Message with Data as its field 1, which
// must be of type bytes; the other end need not use a Payload.
//
// To send, leave Message's own field 1 empty. Data may be reused as soon as
// SendMsg returns. Keep it to 256 KiB, so that a stream's window holds several.
//
// To receive, set Data to a buffer. RecvMsg fills it up to its capacity and
// reslices it, to length 0 if the field is absent, and fails if it is too small.
// The other fields replace those of Message, or are dropped if that is nil.
type Payload struct {
	Message proto.Message
	Data    []byte
}

// unmarshal copies field 1 straight into Data, and decodes the other fields into Message.
func (p *Payload) unmarshal(encoded mem.BufferSlice) error {
	r := encoded.Reader()
	defer r.Close()

	p.Data = p.Data[:0]
	var others []byte
	for r.Remaining() > 0 {
		tag, err := binary.ReadUvarint(r)
		if err != nil {
			return errMalformed
		}
		number, kind := protowire.DecodeTag(tag)
		if number == dataField && kind == protowire.BytesType {
			err = p.readData(r)
		} else {
			others = protowire.AppendVarint(others, tag)
			others, err = appendValue(others, kind, r)
		}
		if err != nil {
			return err
		}
	}
	if p.Message == nil {
		return nil
	}
	return proto.Unmarshal(others, p.Message)
}

func (p *Payload) readData(r *mem.Reader) error {
	length, err := readLength(r)
	if err != nil {
		return err
	}
	if length > cap(p.Data) {
		return fmt.Errorf("the message has %d bytes of data, but at most %d are allowed; send smaller chunks", length, cap(p.Data))
	}
	p.Data = p.Data[:length]
	_, err = io.ReadFull(r, p.Data)
	return err
}

// appendValue moves one field's value from r to the end of to.
func appendValue(to []byte, kind protowire.Type, r *mem.Reader) ([]byte, error) {
	var length int
	switch kind {
	case protowire.VarintType:
		value, err := binary.ReadUvarint(r)
		if err != nil {
			return nil, errMalformed
		}
		return protowire.AppendVarint(to, value), nil
	case protowire.Fixed32Type:
		length = 4
	case protowire.Fixed64Type:
		length = 8
	case protowire.BytesType:
		var err error
		length, err = readLength(r)
		if err != nil {
			return nil, err
		}
		to = protowire.AppendVarint(to, uint64(length))
	default: // proto3 has no groups
		return nil, errMalformed
	}
	start := len(to)
	to = slices.Grow(to, length)[:start+length]
	if _, err := io.ReadFull(r, to[start:]); err != nil {
		return nil, errMalformed
	}
	return to, nil
}

// readLength reads a length prefix, and checks that so many bytes follow.
func readLength(r *mem.Reader) (int, error) {
	length, err := binary.ReadUvarint(r)
	if err != nil || length > uint64(r.Remaining()) {
		return 0, errMalformed
	}
	return int(length), nil
}

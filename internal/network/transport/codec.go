package transport

import (
	"fmt"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// codec is protobuf on the wire, with pooled buffers and the Payload fast path.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	switch v := v.(type) {
	case *Payload:
		return marshal(v.Data, v.Message)
	case proto.Message:
		return marshal(nil, v)
	default:
		return nil, fmt.Errorf("cannot send a %T; it must be a protobuf message or a *Payload", v)
	}
}

// marshal encodes a message into a pooled buffer. Any data goes in front, as field 1.
func marshal(data []byte, message proto.Message) (mem.BufferSlice, error) {
	size := proto.Size(message)
	if len(data) > 0 {
		size += protowire.SizeTag(dataField) + protowire.SizeBytes(len(data))
	}
	buffer := buffers.Get(size)
	encoded := (*buffer)[:0]
	if len(data) > 0 {
		encoded = protowire.AppendTag(encoded, dataField, protowire.BytesType)
		encoded = protowire.AppendBytes(encoded, data)
	}
	encoded, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(encoded, message)
	if err != nil {
		buffers.Put(buffer)
		return nil, err
	}
	*buffer = encoded
	return mem.BufferSlice{mem.NewBuffer(buffer, buffers)}, nil
}

func (codec) Unmarshal(encoded mem.BufferSlice, v any) error {
	switch v := v.(type) {
	case *Payload:
		return v.unmarshal(encoded)
	case proto.Message:
		whole := encoded.MaterializeToBuffer(buffers)
		defer whole.Free()
		return proto.Unmarshal(whole.ReadOnlyData(), v)
	default:
		return fmt.Errorf("cannot receive into a %T; it must be a protobuf message or a *Payload", v)
	}
}

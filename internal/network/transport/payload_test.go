package transport

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// otherFields holds fields 2 to 5, one of each wire type.
const otherFields = "\x10\xac\x02" + "\x1a\x02hi" + "\x25abcd" + "\x29abcdefgh"

func withOtherFields(data []byte) *wrapperspb.BytesValue {
	message := wrapperspb.Bytes(data)
	message.ProtoReflect().SetUnknown([]byte(otherFields))
	return message
}

func inFrames(encoded []byte) mem.BufferSlice {
	var frames mem.BufferSlice
	for frame := range slices.Chunk(encoded, 3) {
		frames = append(frames, mem.SliceBuffer(frame))
	}
	return frames
}

func TestPayloadEncodesAsPlainProtobuf(t *testing.T) {
	for _, length := range []int{0, 1, 2000, chunkBytes, 2 << 20} {
		data := bytes.Repeat([]byte{7}, length)
		want := must(proto.Marshal(withOtherFields(data)))
		got := must(codec{}.Marshal(&Payload{Message: withOtherFields(nil), Data: data}))
		clear(data)
		if !bytes.Equal(got.Materialize(), want) {
			t.Errorf("%d bytes of data are encoded differently", length)
		}
		got.Free()
	}
}

func TestPayloadFindsItsFieldAnywhere(t *testing.T) {
	const field = "\x0a\x04data"
	for encoded, want := range map[string]string{
		field + otherFields:                       "data",
		otherFields + field:                       "data",
		otherFields[:3] + field + otherFields[3:]: "data",
		field + otherFields + "\x0a\x01z":         "z",
		otherFields:                               "",
	} {
		buffer := []byte("....")
		payload := &Payload{Message: wrapperspb.Bytes([]byte("stale")), Data: buffer[:1]}
		err := codec{}.Unmarshal(inFrames([]byte(encoded)), payload)
		if err != nil || string(payload.Data) != want || !bytes.HasPrefix(buffer, payload.Data) || !proto.Equal(payload.Message, withOtherFields(nil)) {
			t.Errorf("%q: got %q and %v, %v", encoded, payload.Data, payload.Message, err)
		}
	}
	if err := (codec{}).Unmarshal(inFrames([]byte(field)), &Payload{Data: make([]byte, 3)}); err == nil {
		t.Error("4 bytes fitted into 3")
	}
}

func FuzzPayloadAgreesWithProtobuf(f *testing.F) {
	for _, seed := range []string{"", "\x0a\x04data" + otherFields, "\x0a\x05data", "\x08\x01", "\x1a\xff\xff\xff\xff\x7f", "\x25ab", "\x80"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var want wrapperspb.BytesValue
		wantErr := proto.Unmarshal(encoded, &want)
		payload := &Payload{Message: new(wrapperspb.BytesValue), Data: make([]byte, len(encoded))}
		err := codec{}.Unmarshal(inFrames(encoded), payload)
		if wantErr == nil && hasGroup(encoded) {
			return
		}
		if (err == nil) != (wantErr == nil) || err == nil && !bytes.Equal(payload.Data, want.GetValue()) {
			t.Fatalf("got %q, %v; want %q, %v", payload.Data, err, want.GetValue(), wantErr)
		}
	})
}

func hasGroup(valid []byte) bool {
	for len(valid) > 0 {
		_, kind, length := protowire.ConsumeField(valid)
		if kind == protowire.StartGroupType {
			return true
		}
		valid = valid[length:]
	}
	return false
}

func TestAFullChunkAndItsHeaderFitOneTier(t *testing.T) {
	buffer := buffers.Get(chunkBytes + 100)
	if len(*buffer) != chunkBytes+100 || cap(*buffer) != chunkBytes+overheadBytes {
		t.Errorf("length %d, capacity %d", len(*buffer), cap(*buffer))
	}
}

func BenchmarkEcho(b *testing.B) {
	for name, secrets := range map[string]string{"plain": "", "tls": oldSecret} {
		b.Run(name, func(b *testing.B) {
			stream := must(openStream(b, connect(b, startServer(b, secrets).address, secrets), echoMethod))
			payload := &Payload{Data: make([]byte, chunkBytes)}
			b.SetBytes(2 * chunkBytes)
			b.ReportAllocs()
			for b.Loop() {
				if err := errors.Join(stream.SendMsg(payload), stream.RecvMsg(payload)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

package blockio

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/network/transport"
)

// A raw read is a long plain read that bypasses gRPC. The request is a
// CombineRequest after two bytes of length. The answer is the stored checksums of
// the range and then its stored bytes, so one check covers both disk and network,
// and the datanode need not touch them. A datanode that has any trouble hangs up.
// The reader then asks Combine for the rest, which says what is wrong and has a bad
// block repaired.
const (
	// minRawBytes makes up for a connection that may have to be opened.
	minRawBytes        = 1 << 20
	maxRawRequestBytes = 1 << 10
)

var errNotRaw = errors.New("not a request for a raw read")

// suitsRaw leaves repair to gRPC, whose windows let a rebuild set the pace.
func suitsRaw(request *api.CombineRequest) bool {
	v := request.Vertex
	if request.Background || len(v.GetBlocks()) != 1 || len(v.Children) != 0 || len(v.Rows) != 1 || !bytes.Equal(v.Rows[0], []byte{1}) {
		return false
	}
	from, length, size := request.Offset, request.Length, v.Blocks[0].GetLength()
	return from >= 0 && from%blockformat.ChunkBytes == 0 && length >= minRawBytes && size >= 0 && size <= blockformat.MaxBlockBytes && length <= size-from &&
		(length%blockformat.ChunkBytes == 0 || from+length == size)
}

// ReadRawRequest returns a request for whole chunks that lie within one block.
func ReadRawRequest(r io.Reader) (*api.CombineRequest, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	if length > maxRawRequestBytes {
		return nil, errNotRaw
	}
	encoded, request := make([]byte, length), &api.CombineRequest{}
	if _, err := io.ReadFull(r, encoded); err != nil {
		return nil, err
	}
	if proto.Unmarshal(encoded, request) != nil || !suitsRaw(request) {
		return nil, errNotRaw
	}
	return request, nil
}

// rawRead is the reader's end.
type rawRead struct {
	conn   net.Conn
	keep   func() bool // stops the end of the context from closing conn
	name   *api.Copy
	offset int64
	table  []byte
}

func startRaw(ctx context.Context, pool *transport.Pool, address string, request *api.CombineRequest) (*rawRead, error) {
	encoded, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	conn, err := pool.TakeRaw(ctx, address)
	if err != nil {
		return nil, err
	}
	r := &rawRead{conn: conn, name: request.Vertex.Blocks[0].Copy, offset: request.Offset, table: make([]byte, blockformat.TableBytes(request.Length))}
	r.keep = context.AfterFunc(ctx, func() { _ = conn.Close() })
	if _, err = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(encoded))), encoded...)); err == nil {
		_, err = io.ReadFull(conn, r.table)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// read takes whole chunks.
func (r *rawRead) read(buf []byte) error {
	if _, err := io.ReadFull(r.conn, buf); err != nil {
		return err
	}
	if blockformat.FirstBadChunk(r.name.GetStripe(), r.name.GetIndex(), r.offset, buf, r.table) >= 0 {
		return errors.New("a chunk fails its checksum")
	}
	r.offset, r.table = r.offset+int64(len(buf)), r.table[blockformat.TableBytes(int64(len(buf))):]
	return nil
}

func (r *rawRead) close() {
	r.keep()
	_ = r.conn.Close()
}

package blockio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
)

const (
	// writeStall is how long a message may wait to be sent.
	writeStall = 10 * time.Second
	// syncStall allows for a busy disk flushing a large block.
	syncStall = time.Minute
	// IdleLimit is how long a datanode waits for a writer's next message. A
	// writer whose source stalls calls KeepAlive well within it.
	IdleLimit = time.Minute
)

// Upload writes one block to one datanode.
type Upload struct {
	watchdog
	node   string
	stream grpc.ClientStream
	name   *api.Copy // until it has been sent
}

// StartUpload connects to a datanode. The caller must Close the upload; before
// Finish, that stores nothing.
func StartUpload(ctx context.Context, pool *transport.Pool, node *api.Node, name *api.Copy) (*Upload, error) {
	u := &Upload{watchdog: newWatchdog(ctx), node: node.Id, name: name}
	err := u.step(writeStall, func() error {
		conn, err := pool.Conn(node.Address)
		if err != nil {
			return err
		}
		u.stream, err = api.NewDatanodeClient(conn).WriteBlock(u.ctx)
		return err
	})
	if err != nil {
		u.Close()
		return nil, u.describe(err)
	}
	return u, nil
}

// Write sends up to FrameBytes. crc covers the block so far.
func (u *Upload) Write(data []byte, crc uint32) error {
	return u.send(&api.WriteBlockRequest{Crc32C: crc}, data)
}

// KeepAlive tells the datanode that more will come.
func (u *Upload) KeepAlive() error { return u.send(&api.WriteBlockRequest{}, nil) }

// Finish waits until the block is durable, and returns its disk.
func (u *Upload) Finish(crc uint32) (uint64, error) {
	if err := u.send(&api.WriteBlockRequest{Crc32C: crc, End: true}, nil); err != nil {
		return 0, err
	}
	var response api.WriteBlockResponse
	err := u.step(syncStall, func() error {
		if err := u.stream.CloseSend(); err != nil {
			return err
		}
		return u.stream.RecvMsg(&response)
	})
	return response.Disk, u.describe(err)
}

func (u *Upload) send(request *api.WriteBlockRequest, data []byte) error {
	if u.name != nil {
		request.Copy = u.name
		request.Node = u.node
		u.name = nil
	}
	return u.describe(u.step(writeStall, func() error {
		err := u.stream.SendMsg(&transport.Payload{Message: request, Data: data})
		if errors.Is(err, io.EOF) {
			// The datanode ended the call, and its status says why.
			if why := u.stream.RecvMsg(&api.WriteBlockResponse{}); why != nil {
				return why
			}
		}
		return err
	}))
}

// describe adds the node to an error, which may be nil.
func (u *Upload) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("write to %s: %w", u.node, err)
}

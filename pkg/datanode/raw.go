package datanode

import (
	"io"
	"net"
	"time"

	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/network/transport"
)

// rawPieceBytes are sent under one deadline.
const rawPieceBytes = 1 << 20

// serveRaw answers raw reads, which blockio describes, until the server stops.
func (s *Server) serveRaw(listener net.Listener) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		s.running.Go(func() {
			defer conn.Close()
			for served := true; served; {
				served = s.readRaw(conn) == nil
			}
		})
	}
}

// readRaw keeps its errors to itself: the reader learns them from Combine.
func (s *Server) readRaw(conn net.Conn) error {
	// A deadline that cannot be set is on a closed connection, where the next call fails.
	_ = conn.SetDeadline(time.Now().Add(transport.RawIdleLimit))
	request, err := blockio.ReadRawRequest(conn)
	if err != nil {
		return err
	}
	if err := s.checkAddressee(request.Vertex.Node); err != nil {
		return err
	}
	if err := s.acquireStream(); err != nil {
		return err
	}
	defer s.streams.Add(-1)
	block := request.Vertex.Blocks[0]
	reader, err := s.store.Open(nameOf(block.Copy), contentOf(block))
	if err != nil {
		return err
	}
	defer reader.Close()
	table, err := reader.Checksums(request.Offset, request.Length)
	if err != nil {
		return err
	}
	if _, err := conn.Write(table); err != nil {
		return err
	}
	s.rawReads.Add(1)
	var to io.Writer = conn
	if socket := transport.Socket(conn); socket != nil {
		to = socket
	}
	for at, end := request.Offset, request.Offset+request.Length; at < end; at += rawPieceBytes {
		_ = conn.SetDeadline(time.Now().Add(blockio.IdleLimit))
		length := min(rawPieceBytes, end-at)
		if err := reader.SendUnchecked(to, at, length); err != nil {
			return err
		}
		s.clientSent.Add(length)
	}
	return nil
}

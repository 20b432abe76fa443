package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
)

// protocol is what a connection carries.
type protocol byte

// A greeting is a protocol, plus greetingSecured if the caller has a secret.
// These values and the answers are the wire format.
const (
	protocolGRPC    protocol = 0xd0
	protocolRaft    protocol = 0xd2
	protocolRaw     protocol = 0xd4
	greetingSecured byte     = 0x01

	// http2Preface is the first byte from a stock gRPC client, which sends no greeting.
	http2Preface byte = 'P'
)

// The server's answers to a greeting.
const (
	answerProceed byte = 0xe0 + iota
	answerSecretRequired
	answerNoSecret
	answerNoRaft
)

var (
	errNoRaft          = errors.New("the server is not a running metaserver, so it does not speak Raft; check the addresses in --peers")
	errUnknownProtocol = errors.New("the other end does not speak d3store's protocol; check the address and port")
	errNoGreeting      = errors.New("the client sent nothing")
	errServerIsFull    = errors.New("the server has too many connections; look for a client that leaks them")
)

func (p protocol) String() string {
	switch p {
	case protocolRaft:
		return "raft"
	case protocolRaw:
		return "raw"
	default:
		return "grpc"
	}
}

// dial returns a connection that is ready to carry p. It looks the host name up
// each time, and never uses a proxy.
func dial(ctx context.Context, address string, p protocol, secrets *Secrets) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	stopWatching := context.AfterFunc(ctx, func() { _ = socket.Close() })
	conn, err := clientHandshake(ctx, socket, p, secrets)
	if inTime := stopWatching(); !inTime {
		err = fmt.Errorf("no answer in time: %w", ctx.Err())
	}
	if err == nil {
		return conn, nil
	}
	_ = socket.Close()
	if errors.Is(err, errDifferentSecrets) || errors.Is(err, errClientHasNoSecret) || errors.Is(err, errServerHasNoSecret) {
		return nil, authError(address, err)
	}
	return nil, fmt.Errorf("connect to %s: %w", address, err)
}

// clientHandshake sends the greeting and reads the answer. With secrets it then sets up
// TLS.
func clientHandshake(ctx context.Context, conn net.Conn, p protocol, secrets *Secrets) (net.Conn, error) {
	greeting := byte(p)
	if secrets != nil {
		greeting |= greetingSecured
	}
	if err := writeByte(conn, greeting); err != nil {
		return nil, err
	}
	answer, err := readByte(conn)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the server hung up; it may be stopping or full: %w", err)
	case answer == answerSecretRequired:
		return nil, errClientHasNoSecret
	case answer == answerNoSecret:
		return nil, errServerHasNoSecret
	case answer == answerNoRaft:
		return nil, errNoRaft
	case answer != answerProceed:
		return nil, errUnknownProtocol
	case secrets == nil:
		return conn, nil
	}
	secured := secure(conn, tls.Client, secrets.configFor(p))
	return secured, secured.HandshakeContext(ctx)
}

// serverHandshake reads the greeting and answers it. With secrets it then sets up TLS. It
// returns the connection to use, and the protocol that it carries.
func serverHandshake(ctx context.Context, conn net.Conn, secrets *Secrets, serves func(protocol) bool) (net.Conn, protocol, error) {
	greeting, err := readByte(conn)
	if err != nil {
		return nil, 0, errNoGreeting
	}
	if greeting == http2Preface {
		if secrets != nil {
			return nil, 0, errClientHasNoSecret
		}
		return &replayConn{Conn: conn, unread: []byte{greeting}}, protocolGRPC, nil
	}

	p := protocol(greeting &^ greetingSecured)
	if p != protocolRaft && !serves(p) {
		return nil, 0, errUnknownProtocol
	}
	clientHasSecret := greeting&greetingSecured != 0
	answer, refusal := chooseAnswer(clientHasSecret, secrets != nil, serves(p))
	if err := errors.Join(refusal, writeByte(conn, answer)); err != nil {
		return nil, 0, err
	}
	if secrets == nil {
		return conn, p, nil
	}
	server := secure(conn, tls.Server, secrets.configFor(p))
	err = server.HandshakeContext(ctx)
	// The client checks first, so a mismatch reaches us as its alert, for which
	// crypto/tls exports no value.
	if err != nil && strings.Contains(err.Error(), "bad certificate") {
		err = errDifferentSecrets
	}
	return server, p, err
}

// chooseAnswer returns the answer to a greeting, and the reason if that is a refusal. Only
// a greeting for Raft gets this far when its protocol is not served.
func chooseAnswer(clientHasSecret, serverHasSecret, served bool) (answer byte, refusal error) {
	switch {
	case serverHasSecret && !clientHasSecret:
		return answerSecretRequired, errClientHasNoSecret
	case clientHasSecret && !serverHasSecret:
		return answerNoSecret, errServerHasNoSecret
	case !served:
		return answerNoRaft, errNoRaft
	}
	return answerProceed, nil
}

func readByte(conn net.Conn) (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(conn, b[:])
	return b[0], err
}

func writeByte(conn net.Conn, b byte) error {
	_, err := conn.Write([]byte{b})
	return err
}

// replayConn gives back bytes that were read only to tell protocols apart.
type replayConn struct {
	net.Conn
	unread []byte
}

func (c *replayConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

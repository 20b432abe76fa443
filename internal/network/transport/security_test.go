package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

func TestParseSecrets(t *testing.T) {
	for text, want := range map[string]int{
		"": 0, "# none\r\n \n# here": 0, NewSecret(): 1, oldSecret + "," + oldSecret: 1,
		"\ufeff# keys, two\r\n " + oldSecret + " # old, to go\r\n\r\n" + newSecret: 2,
	} {
		got := 0
		if secrets := must(ParseSecrets(text)); secrets != nil {
			got = len(secrets.config.Certificates[0].Certificate)
		}
		if got != want {
			t.Errorf("%q holds %d secrets, want %d", text, got, want)
		}
	}
	var many strings.Builder
	for range maxSecrets + 1 {
		many.WriteString(NewSecret() + "\n")
	}
	for text, want := range map[string]string{
		oldSecret + "\nhunter2": "line 2 is too short",
		"\xff\xfeh\x00u\x00":    "not plain text",
		many.String():           "more than 8",
	} {
		if _, err := ParseSecrets(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	secrets := must(ParseSecrets(oldSecret))
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x"} {
		if got := fmt.Sprintf(verb+verb, secrets, *secrets); got != redacted+redacted {
			t.Errorf("%s prints %s", verb, got)
		}
	}
	var line bytes.Buffer
	slog.New(slog.NewJSONHandler(&line, nil)).Info("start", "a", secrets, "b", (*Secrets)(nil))
	if !strings.Contains(line.String(), `"a":"[secret]","b":"none"`) {
		t.Errorf("logged %s", &line)
	}
}

func TestMismatchIsExplainedAtBothEnds(t *testing.T) {
	for _, c := range []struct {
		name, client, server string
		want                 error
	}{
		{"wrong secret", otherSecret, oldSecret + "," + newSecret, errDifferentSecrets},
		{"plain client", "", oldSecret, errClientHasNoSecret},
		{"plain server", oldSecret, "", errServerHasNoSecret},
	} {
		t.Run(c.name, func(t *testing.T) {
			server := startServer(t, c.server, withRaft)
			conn := connect(t, server.address, c.client)
			callErr := call(t, conn, "hello")
			_, streamErr := openStream(t, conn, echoMethod)
			_, raftErr := startServer(t, c.client, withRaft).raft.Load().Dial(server.address, patience)
			for _, err := range []error{callErr, streamErr, raftErr} {
				if !IsAuth(fmt.Errorf("put: %w", err)) || !strings.HasSuffix(err.Error(), c.want.Error()) ||
					!strings.Contains(err.Error(), "--secret-file") {
					t.Errorf("got %v, want %v", err, c.want)
				}
			}
			if status.Code(callErr) != codes.Unauthenticated {
				t.Errorf("code %v", status.Code(callErr))
			}
			receive(t, "a log line", server.logged.written)
			if got := server.logged.String(); !strings.Contains(got, c.want.Error()) {
				t.Errorf("the server logged %q", got)
			}
		})
	}
}

func TestRefusalsAreRateLimited(t *testing.T) {
	var lines bytes.Buffer
	refusals := refusalLog{log: slog.New(slog.NewTextHandler(&lines, nil))}
	for second := range int64(11) {
		refusals.record(time.Unix(second, 0), unresolvedAddress("peer"), errDifferentSecrets)
	}
	if got := lines.String(); strings.Count(got, "\n") != 2 || !strings.Contains(got, "unlogged=9") {
		t.Errorf("logged %s", got)
	}
}

func TestNeighbouringStagesOfARotationConnect(t *testing.T) {
	stages := []string{oldSecret, oldSecret + "\n" + newSecret, newSecret}
	for i, serverSecrets := range stages {
		server := startServer(t, serverSecrets)
		for j, clientSecrets := range stages {
			err := call(t, connect(t, server.address, clientSecrets), "hello")
			if shared := max(i-j, j-i) < 2; shared && err != nil || !shared && !IsAuth(err) {
				t.Errorf("server at stage %d, client at stage %d: %v", i, j, err)
			}
		}
	}
}

func TestServerChecksTheClientToo(t *testing.T) {
	server := startServer(t, oldSecret)
	lax := must(ParseSecrets(otherSecret))
	lax.config.VerifyConnection = nil
	pool := NewPool(lax)
	defer pool.Close()
	if err := call(t, must(pool.Conn(server.address)), "hello"); err == nil {
		t.Error("a client of another cluster was served")
	}
}

func TestCertificateForAnotherKeyCountsForNothing(t *testing.T) {
	certificateOf := func(s *Secrets) []byte { return s.config.Certificates[0].Certificate[0] }
	member, stranger := must(ParseSecrets(oldSecret)), must(ParseSecrets(otherSecret))
	var state tls.ConnectionState
	state.PeerCertificates = must(x509.ParseCertificates(slices.Concat(certificateOf(stranger), certificateOf(member))))
	if member.config.VerifyConnection(state) == nil {
		t.Error("accepted")
	}
}

func TestStockClientIsServedOnlyWithoutSecrets(t *testing.T) {
	for _, secrets := range []string{"", oldSecret} {
		conn := must(grpc.NewClient("passthrough:///"+startServer(t, secrets).address,
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()))
		if err := call(t, conn, strings.Repeat("x", chunkBytes)); (err == nil) != (secrets == "") {
			t.Errorf("server with secrets %q: %v", secrets, err)
		}
		_ = conn.Close()
	}
}

// wiretap copies all that its connections carry, in both directions, to wire.
type wiretap struct {
	net.Listener
	wire io.Writer
}

func (l wiretap) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tappedConn{conn, l.wire}, err
}

type tappedConn struct {
	net.Conn
	wire io.Writer
}

func (c tappedConn) Read(p []byte) (int, error) { return io.TeeReader(c.Conn, c.wire).Read(p) }

func (c tappedConn) Write(p []byte) (int, error) { return io.MultiWriter(c.wire, c.Conn).Write(p) }

func TestKnownStringIsOnTheWireOnlyWithoutSecrets(t *testing.T) {
	const overGRPC, overRaft = "a line of a stored file", "an entry of the log"
	for _, secrets := range []string{"", oldSecret} {
		wire := newTranscript()
		server := serveOn(t, wiretap{must(Listen("127.0.0.1:0", nil, false)), wire}, secrets, withRaft)
		if err := call(t, connect(t, server.address, secrets), overGRPC); err != nil {
			t.Fatal(err)
		}
		sendOverRaft(t, server, overRaft)
		for _, text := range []string{overGRPC, overRaft} {
			if seen := strings.Contains(wire.String(), text); seen != (secrets == "") {
				t.Errorf("secrets %q: %q seen = %t", secrets, text, seen)
			}
		}
	}
}

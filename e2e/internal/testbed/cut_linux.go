package testbed

import (
	"fmt"
	"net"
	"strings"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// Way is which of a server's packets a cut drops.
type Way string

const (
	// BothWays drops them all.
	BothWays Way = "both ways"
	// DropIncoming drops those that come in.
	DropIncoming Way = "deaf"
	// DropOutgoing drops those that go out, so a request may arrive and get no answer.
	DropOutgoing Way = "mute"
	// NoCallsIn leaves the connections that the server makes, and drops the rest.
	NoCallsIn Way = "no calls in"
	// NoCallsOut leaves the connections that are made to the server, and drops the rest.
	NoCallsOut Way = "no calls out"
)

// Cut silently drops packets between a server and some IP addresses, until restore is
// called. The server must be alone on a node, which takes one cut at a time. It
// needs nftables.
func (b *Bed) Cut(server *rig.Process, way Way, peers []string) (restore func()) {
	b.tb.Helper()
	_, port, err := net.SplitHostPort(server.Address)
	rig.Must(b.tb, err)
	set := "{ " + strings.Join(peers, ", ") + " }"
	in := "ip saddr " + set + " %s drop;"
	out := "ip daddr " + set + " %s drop;"
	inPort := ""
	outPort := ""
	switch way {
	case NoCallsIn:
		inPort = "tcp dport " + port
		outPort = "tcp sport " + port
	case NoCallsOut:
		inPort = "tcp dport != " + port
		outPort = "tcp sport != " + port
	}
	script := "table ip cut {\n"
	if way != DropOutgoing {
		script += fmt.Sprintf("chain arriving { type filter hook input priority 0; "+in+" }\n", inPort)
	}
	if way != DropIncoming {
		script += fmt.Sprintf("chain leaving { type filter hook output priority 0; "+out+" }\n", outPort)
	}
	b.nft(server.Host, script+"}\n")
	return func() { b.nft(server.Host, "delete table ip cut\n") }
}

func (b *Bed) nft(host rig.Host, script string) {
	b.tb.Helper()
	cmd := host.Command("nft", "-f", "-")
	cmd.Stdin = strings.NewReader(script)
	if output, err := cmd.CombinedOutput(); err != nil {
		b.tb.Fatalf("nft, of the package nftables, in namespace %q: %v: %s\n%s", host.Namespace, err, output, script)
	}
}

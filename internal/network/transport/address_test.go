package transport

import (
	"net"
	"os"
	"strings"
	"testing"
)

func TestListenRefusals(t *testing.T) {
	taken := must(Listen("127.0.0.1:0", nil, false))
	defer taken.Close()
	for address, want := range map[string]string{
		":0": "--insecure", "0.0.0.0:0": "--secret-file", "[::]:0": "--insecure",
		"": "HOST:PORT", "7300": "HOST:PORT", "127.0.0.1:99999": "--listen",
		taken.Addr().String(): "choose another",
	} {
		if _, err := Listen(address, nil, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", address, err, want)
		}
	}
	if _, err := resolveListen("0.0.0.0:0", true); err != nil {
		t.Errorf("with a secret or --insecure: %v", err)
	}
}

func TestAdvertise(t *testing.T) {
	l := must(Listen("127.0.0.1:0", nil, false))
	defer l.Close()
	_, port, _ := net.SplitHostPort(l.Addr().String())
	for _, c := range []struct{ advertise, listen, want string }{
		{"node1:9", ":0", "node1:9"},
		{"node1", ":0", "node1:" + port},
		{"", "localhost:0", "localhost:" + port},
		{"", "[::1]:0", "[::1]:" + port},
		{"", "0.0.0.0:0", must(os.Hostname()) + ":" + port},
		{"0.0.0.0:9", ":0", ""},
	} {
		if got, err := Advertise(c.advertise, l, c.listen); got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestParseAddresses(t *testing.T) {
	for list, want := range map[string]string{
		"\ufeffa, b:1\tmeta_3.example,,a:7300\r\n": "a:7300 b:1 meta_3.example:7300",
		"::1 [fd00::1] [fe80::1%eth0]:2 10.0.0.1":  "[::1]:7300 [fd00::1]:7300 [fe80::1%eth0]:2 10.0.0.1:7300",
	} {
		if got, err := ParseAddresses(list, "7300"); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%q: got %q, %v", list, got, err)
		}
	}
	for _, list := range []string{"", " , ", "a:", "a:0", "a:65536", ":7300", "a:b:c", "http://a", "http://a:1", "m1=a:1", "[::1"} {
		if got, err := ParseAddresses(list, "7300"); err == nil {
			t.Errorf("%q: got %q", list, got)
		}
	}
}

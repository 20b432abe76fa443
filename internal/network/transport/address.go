package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode"
)

var hostNamePattern = regexp.MustCompile(`^\w[\w.-]{0,253}$`)

// Listen opens a TCP port. Without secrets it refuses any address but a
// loopback one, unless insecure is set.
func Listen(address string, secrets *Secrets, insecure bool) (net.Listener, error) {
	// Resolve first, so that the address checked is the address bound, and a
	// refused port is never open even for a moment.
	local, err := resolveListen(address, secrets != nil || insecure)
	if err != nil {
		return nil, err
	}
	l, err := net.ListenTCP("tcp", local)
	switch {
	case err == nil:
		return l, nil
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w; stop the program that has the port, or choose another with --listen", err)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return nil, fmt.Errorf("%w; --listen takes an address of this machine, and --advertise the one that others dial", err)
	default:
		return nil, fmt.Errorf("%w; check --listen", err)
	}
}

// resolveListen resolves a --listen address. Unless mayExpose is set, it must be a
// loopback one.
func resolveListen(address string, mayExpose bool) (*net.TCPAddr, error) {
	address = strings.TrimSpace(address)
	if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
		return nil, fmt.Errorf("cannot listen on %q; write --listen as HOST:PORT, like 127.0.0.1:7300 or [::1]:7300", address)
	}
	local, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w; check --listen", address, err)
	}
	if !mayExpose && !local.IP.IsLoopback() {
		return nil, fmt.Errorf("refusing to listen on %s with no secret, since anyone who reaches it could read and delete all data; "+
			"make one with `d3ctl secret` and pass --secret-file, or listen on 127.0.0.1, or pass --insecure", address)
	}
	return local, nil
}

// Advertise returns the address that others should dial to reach l, which was
// opened on listen. That is advertise if given, else the listen host, else for
// a wildcard this machine's host name. A missing port is l's real one.
func Advertise(advertise string, l net.Listener, listen string) (string, error) {
	_, port, err := net.SplitHostPort(l.Addr().String())
	if err != nil {
		return "", fmt.Errorf("find the port of %s: %w", l.Addr(), err)
	}
	advertise = strings.TrimSpace(advertise)
	if advertise != "" {
		host, port, err := splitAddress(advertise, port)
		if err != nil {
			return "", fmt.Errorf("--advertise: %w", err)
		}
		if isWildcard(host) {
			return "", fmt.Errorf("others cannot dial %s; give --advertise a name or address of this machine", advertise)
		}
		return net.JoinHostPort(host, port), nil
	}
	host, _, err := net.SplitHostPort(strings.TrimSpace(listen))
	if err != nil {
		return "", fmt.Errorf("%w; write --listen as HOST:PORT", err)
	}
	if isWildcard(host) {
		host, err = os.Hostname()
		if err != nil {
			return "", fmt.Errorf("find this machine's name: %w; pass --advertise HOST:PORT", err)
		}
	}
	return net.JoinHostPort(host, port), nil
}

// isHost reports whether text is an IP address or a host name.
func isHost(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil || hostNamePattern.MatchString(text)
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// ParseAddresses reads one or more addresses separated by commas or spaces, and
// returns each once, as HOST:PORT. An IPv6 address with a port needs brackets.
func ParseAddresses(list, defaultPort string) ([]string, error) {
	var addresses []string
	isSeparator := func(r rune) bool { return r == ',' || r == '\ufeff' || unicode.IsSpace(r) }
	for _, entry := range strings.FieldsFunc(list, isSeparator) {
		host, port, err := splitAddress(entry, defaultPort)
		if err != nil {
			return nil, err
		}
		if address := net.JoinHostPort(host, port); !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	if len(addresses) == 0 {
		return nil, errors.New("no address given; write one or more like host1:7300,host2:7300")
	}
	return addresses, nil
}

// splitAddress checks an address, and returns its host and port. An address with no port
// gets defaultPort.
func splitAddress(address, defaultPort string) (host, port string, err error) {
	host, port, err = net.SplitHostPort(address)
	if err != nil {
		host = address
		port = defaultPort
		if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
			host = host[1 : len(host)-1]
		}
	}
	if !isHost(host) || strings.Contains(address, "/") {
		return "", "", fmt.Errorf("%q is not an address; write it like host:7300, 10.0.0.1:7300 or [fd00::1]:7300", address)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", "", fmt.Errorf("address %q needs a port from 1 to 65535; write it as HOST:PORT", address)
	}
	return host, strconv.FormatUint(number, 10), nil
}

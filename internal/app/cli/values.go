package cli

import (
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/network/transport"
)

// The ports that an address without one means.
const (
	MetaPort     = "7300"
	DatanodePort = "7400"
	S3Port       = "7500"
	WebPort      = "7380"
)

// DefaultMeta is where a metaserver listens unless told otherwise.
const DefaultMeta = "127.0.0.1:" + MetaPort

type value[T any] struct {
	target *T
	kind   string
	text   string
	parse  func(string) (T, error)
}

// Value returns a flag that stores what parse makes of its text. It starts out
// as initial, which must parse, unless that is empty.
func Value[T any](target *T, kind, initial string, parse func(string) (T, error)) pflag.Value {
	v := &value[T]{target: target, kind: kind, parse: parse}
	if initial != "" {
		if err := v.Set(initial); err != nil {
			panic(err)
		}
	}
	return v
}

func (v *value[T]) Set(text string) error {
	parsed, err := v.parse(text)
	if err == nil {
		*v.target = parsed
		v.text = text
	}
	return err
}

func (v *value[T]) String() string { return v.text }
func (v *value[T]) Type() string   { return v.kind }

// Size is a flag such as 16MiB.
func Size(target *int64, initial string) pflag.Value {
	return Value(target, "SIZE", initial, units.ParseSize)
}

// Duration is a flag such as 1h30m or 2d.
func Duration(target *time.Duration, initial string) pflag.Value {
	return Value(target, "TIME", initial, units.ParseDuration)
}

// MetaFlag adds --meta.
func MetaFlag(flags *pflag.FlagSet, target *[]string) {
	parse := func(text string) ([]string, error) { return transport.ParseAddresses(text, MetaPort) }
	flags.Var(Value(target, "A,B,C", DefaultMeta, parse), "meta", "the metaservers' addresses")
}

// Listen is a flag for an address to listen on. A bare port is on loopback, and
// a bare host takes the default port.
func Listen(target *string, initial, defaultPort string) pflag.Value {
	return Value(target, "HOST:PORT", initial, func(text string) (string, error) {
		text = trim(text)
		if text == "" {
			text = initial
		}
		if _, err := strconv.ParseUint(text, 10, 64); err == nil {
			return net.JoinHostPort("127.0.0.1", text), nil
		}
		if _, _, err := net.SplitHostPort(text); err == nil || text == "" {
			return text, nil
		}
		return net.JoinHostPort(strings.Trim(text, "[]"), defaultPort), nil
	})
}

// Require returns a usage error if one of the flags is empty.
func Require(flags *pflag.FlagSet, names ...string) error {
	for _, name := range names {
		if flag := flags.Lookup(name); !flag.Changed || flag.Value.String() == "" {
			_, usage := pflag.UnquoteUsage(flag)
			return Usagef("give --%s or %s: %s", name, Variable(name), usage)
		}
	}
	return nil
}

package units

import (
	"math"
	"strings"
	"testing"
	"time"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string][]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for reason, texts := range bad {
		for _, text := range texts {
			if got, err := parse(text); err == nil || !strings.Contains(err.Error(), reason) {
				t.Errorf("%q = %v, %v; want an error saying %q", text, got, err, reason)
			}
		}
	}
}

func TestParseSize(t *testing.T) {
	checkParser(t, ParseSize, map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "12 bytes": 12, "16MiB": 16 << 20, "16MB": 16e6, "16mb": 16e6,
		"16m": 16 << 20, "16Mi": 16 << 20, "1.5g": 3 << 29, ".5K": 512, "\ufeff 16 mib\r\n": 16 << 20,
		"1EB": 1e18, "9223372036854775807": math.MaxInt64,
	}, map[string][]string{
		"not a size":    {"", "MiB", "16x", "1,5g", "1e3", "1.2.3", "1m1", "1 6", "1i", "1ib", "1kmb", strings.Repeat("1", 200)},
		"negative":      {"-1", " -1m"},
		"too large":     {"8EiB", "9223372036854775808"},
		"than one byte": {"0.5"},
	})
}

func TestParseRate(t *testing.T) {
	checkParser(t, ParseRate, map[string]int64{
		"0": 0, "1000": 1000, "10MB": 10e6, "10MB/s": 10e6, "10 MB / s": 10e6, "10mb/s": 10e6, "10MBps": 10e6,
		"10MiB/s": 10 << 20, "10m": 10 << 20, "100Mbit": 12.5e6, "100Mbps": 12.5e6, "100mbps": 12.5e6,
		"100Mb/s": 12.5e6, "1Gbit/s": 125e6, "8Kibit/sec": 1024, "80bps": 10,
	}, map[string][]string{
		"not a rate":    {"", "fast", "10MB/h", "10ps", "10xbit"},
		"negative":      {"-1MB/s"},
		"too large":     {"100EB/s"},
		"than one byte": {"1bit"},
	})
}

func TestParseDuration(t *testing.T) {
	checkParser(t, ParseDuration, map[string]time.Duration{
		"0": 0, "30d": 30 * day, "1w": 7 * day, "10 min": 10 * time.Minute, "1H 30M": 90 * time.Minute,
		"1.5d": 36 * time.Hour, "+250ms": 250 * time.Millisecond, "2 days 1s": 2*day + time.Second,
	}, map[string][]string{
		"not a duration": {"", "10", "1h30", "d", "1y", "1h-5m"},
		"negative":       {"-1s"},
		"too long":       {"106752d", "100000d100000d"},
	})
}

func TestFormat(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{FormatSize(0), "0 B"},
		{FormatSize(1023), "1023 B"},
		{FormatSize(1<<20 - 1), "1 MiB"},
		{FormatSize(3 << 29), "1.5 GiB"},
		{FormatSize(-2048), "-2 KiB"},
		{FormatSize(math.MaxInt64), "8 EiB"},
		{FormatRate(10 << 20), "10 MiB/s"},
		{FormatRate(math.NaN()), "0 B/s"},
		{FormatDuration(0), "0s"},
		{FormatDuration(10 * time.Minute), "10m"},
		{FormatDuration(90 * time.Minute), "1h30m"},
		{FormatDuration(30 * day), "30d"},
		{FormatDuration(-61500 * time.Millisecond), "-1m1.5s"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

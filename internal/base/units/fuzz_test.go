package units

import (
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/pkg/codec"
)

// FuzzQuantities gives one text to every parser of what an operator types: sizes,
// rates, durations and codes.
func FuzzQuantities(f *testing.F) {
	for _, seed := range []string{
		"16MiB", "1.5g", "7.9e", "9223372036854775808", "9EB", "-1", "100Mb/s", "80 kbit / sec", "1\u212a/s",
		"1w2d", "10 min", "1m0.000000001s", "1.5µs", "2562047h47m16.854775807s",
		"rs-6-3", "RS(6,3)", "6+3", "LRC(4,2,1)", "\ufefflrc-12-2-2", "rs-262-3",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkBytes(t, text, ParseSize, FormatSize)
		checkBytes(t, text, ParseRate, func(n int64) string { return FormatRate(float64(n)) })
		checkWholeSize(t, text)
		checkDuration(t, text)
		checkCode(t, text)
	})
}

func checkBytes(t *testing.T, text string, parse func(string) (int64, error), format func(int64) string) {
	n, err := parse(text)
	if n < 0 || err == nil && n == 0 && strings.ContainsAny(text, "123456789") {
		t.Fatalf("%q = %d", text, n)
	}
	// The very largest values print rounded up to 8 EiB, which is out of range.
	if err != nil || n > 7<<60 {
		return
	}
	if back, err := parse(format(n)); err != nil || max(back-n, n-back) > n/20 {
		t.Fatalf("%d prints as %q, which reads as %d, %v", n, format(n), back, err)
	}
}

var wholeSize = regexp.MustCompile(`^(\d{1,30})(?:([KMGTPE])(i?)B)?$`)

// checkWholeSize multiplies out the plainest form, which is a rate too.
func checkWholeSize(t *testing.T, text string) {
	match := wholeSize.FindStringSubmatch(text)
	if match == nil {
		return
	}
	want, _ := new(big.Int).SetString(match[1], 10)
	for range strings.Index(" KMGTPE", match[2]) {
		want.Mul(want, big.NewInt(map[string]int64{"": 1000, "i": 1024}[match[3]]))
	}
	for _, parse := range []func(string) (int64, error){ParseSize, ParseRate} {
		if got, err := parse(text); (err == nil) != want.IsInt64() || err == nil && got != want.Int64() {
			t.Fatalf("%q = %d, %v; want %v", text, got, err, want)
		}
	}
}

func checkDuration(t *testing.T, text string) {
	d, err := ParseDuration(text)
	// Go rounds each term by itself, and lets a sum wrap round to zero.
	if want, goErr := time.ParseDuration(text); goErr == nil && want > 0 && want < 1<<62 && len(text) < 38 {
		if err != nil || (d-want).Abs() > time.Duration(len(text)) {
			t.Fatalf("%q = %v, %v; Go reads %v", text, d, err, want)
		}
	}
	if err != nil {
		return
	}
	if back, err := ParseDuration(FormatDuration(d)); d < 0 || err != nil || back != d {
		t.Fatalf("%v prints as %q, which reads as %v, %v", d, FormatDuration(d), back, err)
	}
}

func numbersIn(text string) (numbers []int) {
	for _, digits := range strings.FieldsFunc(text, func(r rune) bool { return r < '0' || r > '9' }) {
		n, _ := strconv.Atoi(digits) // One that is too large gives the largest, which no code has.
		numbers = append(numbers, n)
	}
	return numbers
}

func checkCode(t *testing.T, text string) {
	code, err := codec.Parse(text)
	if err != nil {
		return
	}
	back, err := codec.Parse(code.String())
	if err != nil || back != code || code.Blocks() > codec.MaxBlocks || code.Tolerance() < 1 || !slices.Equal(numbersIn(text), numbersIn(code.String())) {
		t.Fatalf("%q gave %v, which reads as %v, %v", text, code, back, err)
	}
}

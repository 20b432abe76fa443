package units

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
)

const prefixes = "kmgtpe"

// ParseSize reads a number of bytes, in any case. MB is 10⁶ bytes, while MiB,
// Mi and a bare M are 2²⁰; likewise from K to E. A fraction of a byte is dropped.
func ParseSize(text string) (int64, error) {
	cleaned := clean(text)
	if strings.HasPrefix(cleaned, "-") {
		return 0, fmt.Errorf("size %q is negative; give 0 or more", text)
	}
	number, unit, rest, ok := cutTerm(cleaned)
	factor, known := byteFactor(strings.ToLower(unit))
	if !ok || !known || rest != "" {
		return 0, fmt.Errorf("%q is not a size; write it like 16MiB, 16MB, 1.5g or 4096", text)
	}
	return wholeBytes("size", text, times(number, factor))
}

// wholeBytes rounds a number of bytes down to an int64. It refuses to round down to
// zero, which often means "no limit".
func wholeBytes(what, text string, number *big.Rat) (int64, error) {
	n, fits := floor(number)
	if !fits {
		return 0, fmt.Errorf("%s %q is too large; it must be under 8EiB", what, text)
	}
	if n == 0 && number.Sign() != 0 {
		return 0, fmt.Errorf("%s %q is less than one byte; give a larger number or unit", what, text)
	}
	return n, nil
}

// byteFactor returns the bytes in a lower-case unit.
func byteFactor(unit string) (int64, bool) {
	switch unit {
	case "", "b", "byte", "bytes":
		return 1, true
	}
	if prefix, ok := strings.CutSuffix(unit, "b"); ok {
		return prefixFactor(prefix)
	}
	return prefixFactor(strings.TrimSuffix(unit, "i") + "i")
}

// prefixFactor returns the value of a lower-case prefix, such as "m" or "mi".
func prefixFactor(prefix string) (int64, bool) {
	if prefix == "" {
		return 1, true
	}
	letter, binary := strings.CutSuffix(prefix, "i")
	power := strings.Index(prefixes, letter) + 1
	if len(letter) != 1 || power == 0 {
		return 0, false
	}
	if binary {
		return 1 << (10 * power), true
	}
	return int64(math.Pow10(3 * power)), true
}

// FormatSize prints bytes in binary units to one decimal: 512 B, 1.5 GiB.
func FormatSize(bytes int64) string { return formatBytes(float64(bytes)) }

func formatBytes(value float64) string {
	tenths := func(v float64) float64 { return math.Round(v*10) / 10 }
	unit := "B"
	for _, letter := range strings.ToUpper(prefixes) {
		if math.Abs(tenths(value)) < 1024 {
			break
		}
		value /= 1024
		unit = string(letter) + "iB"
	}
	return strconv.FormatFloat(tenths(value), 'f', -1, 64) + " " + unit
}

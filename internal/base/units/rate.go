package units

import (
	"fmt"
	"math"
	"math/big"
	"strings"
)

// ParseRate reads a rate and returns it in bytes a second. It takes any size,
// with or without "/s", and bits as 100Mbit, 100Mbit/s, 100Mbps or 100Mb/s.
//
// Case matters only where it alone tells bits from bytes: MBps and MB/s are
// bytes, and Mbps, mbps, Mb/s and Mb are bits. All lower case, mb and mb/s are
// bytes, as they are in a size.
func ParseRate(text string) (int64, error) {
	cleaned := strings.NewReplacer(" / ", "/", " /", "/", "/ ", "/").Replace(clean(text))
	if strings.HasPrefix(cleaned, "-") {
		return 0, fmt.Errorf("rate %q is negative; give 0 or more", text)
	}
	number, unit, rest, ok := cutTerm(cleaned)
	factor, bitsEach, known := rateFactor(unit)
	if !ok || !known || rest != "" {
		return 0, fmt.Errorf("%q is not a rate; write bytes like 10MB/s or 10MiB/s, or bits like 100Mbit/s", text)
	}
	bytes := times(number, factor)
	return wholeBytes("rate", text, bytes.Mul(bytes, big.NewRat(bitsEach, 8)))
}

// rateFactor returns how many things a unit counts, and the bits in each.
func rateFactor(unit string) (factor, bitsEach int64, ok bool) {
	lower := strings.ToLower(unit)
	if len(lower) != len(unit) {
		return 0, 0, false
	}
	for _, perSecond := range []string{"/s", "/sec", "ps"} {
		if strings.HasSuffix(lower, perSecond) {
			lower = strings.TrimSuffix(lower, perSecond)
			break
		}
	}
	for _, bit := range []string{"bit", "bits"} {
		if prefix, found := strings.CutSuffix(lower, bit); found {
			factor, ok = prefixFactor(prefix)
			return factor, 1, ok
		}
	}
	amount := unit[:len(lower)]
	per := strings.ToLower(unit[len(lower):])
	if per == "ps" && !strings.HasSuffix(lower, "b") {
		return 0, 0, false
	}
	factor, ok = byteFactor(lower)
	if strings.HasSuffix(amount, "b") && (amount != lower || per == "ps") {
		return factor, 1, ok
	}
	return factor, 8, ok
}

// FormatRate prints bytes a second like FormatSize: 1.5 GiB/s. A rate measured
// over no time at all, and so not finite, prints as zero.
func FormatRate(bytesPerSecond float64) string {
	if math.IsNaN(bytesPerSecond) || math.IsInf(bytesPerSecond, 0) {
		bytesPerSecond = 0
	}
	return formatBytes(bytesPerSecond) + "/s"
}

package page

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// share is part over whole, kept between 0 and 1.
func share(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return min(max(float64(part)/float64(whole), 0), 1)
}

// percent rounds down, so that unfinished work never reads 100%.
func percent(share float64) string {
	const slack = 1e-9 // 0.29*100 is just under 29
	return fmt.Sprintf("%.0f%%", math.Floor(100*share+slack))
}

// length is a share as an SVG length.
func length(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// count groups digits in threes.
func count(n int64) string {
	text := strconv.FormatInt(n, 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// roughly prints an estimate with no more digits than it deserves.
func roughly(seconds float64) string {
	switch {
	case !(seconds > 0) || math.IsInf(seconds, 0):
		return "unknown"
	case seconds < 90:
		return fmt.Sprintf("%.0f s", math.Ceil(seconds))
	case seconds < 90*60:
		return fmt.Sprintf("%.0f min", seconds/60)
	case seconds < 48*3600:
		return fmt.Sprintf("%.1f h", seconds/3600)
	default:
		return fmt.Sprintf("%.0f days", seconds/(24*3600))
	}
}

// compareNames orders names as people count: r2 comes before r10.
func compareNames(a, b string) int {
	return cmp.Or(strings.Compare(sortKey(a), sortKey(b)), strings.Compare(a, b))
}

// sortKey puts each run of digits behind its length, so that text order is
// numeric order.
func sortKey(name string) string {
	var key []byte
	for name != "" {
		digits := len(name) - len(strings.TrimLeft(name, "0123456789"))
		if digits > 0 {
			key = append(key, '0', byte(digits))
		}
		n := max(digits, 1)
		key, name = append(key, name[:n]...), name[n:]
	}
	return string(key)
}

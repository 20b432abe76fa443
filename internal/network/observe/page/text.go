package page

import (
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

// span is a run of prose, or of a command to type.
type span struct {
	Text string
	Code bool
}

// spans cuts a message at the backquotes that it puts around commands.
func spans(message string) []span {
	parts := strings.Split(message, "`")
	if len(parts)%2 == 0 {
		return []span{{Text: message}}
	}
	result := make([]span, len(parts))
	for i, part := range parts {
		result[i] = span{Text: part, Code: i%2 == 1}
	}
	return result
}

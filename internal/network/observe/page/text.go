package page

import (
	"fmt"
	"math"
	"strings"
)

// share is part over whole, kept between 0 and 1.
func share(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return min(max(float64(part)/float64(whole), 0), 1)
}

// percent prints a share as a percentage. It rounds down, so that unfinished work never
// reads 100%.
func percent(share float64) string {
	const slack = 1e-9 // 0.29*100 is just under 29
	return fmt.Sprintf("%.0f%%", math.Floor(100*share+slack))
}

// length is a share as an SVG length.
func length(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// formatEstimate prints an estimate with no more digits than it deserves.
func formatEstimate(seconds float64) string {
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

// segment is a run of prose, or of a command to type.
type segment struct {
	Text string
	Code bool
}

// segments cuts a message at the backquotes that it puts around commands.
func segments(message string) []segment {
	parts := strings.Split(message, "`")
	if len(parts)%2 == 0 {
		return []segment{{Text: message}}
	}
	result := make([]segment, len(parts))
	for i, part := range parts {
		result[i] = segment{Text: part, Code: i%2 == 1}
	}
	return result
}

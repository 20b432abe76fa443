package units

import (
	"fmt"
	"math/big"
	"strings"
	"time"
)

const day = 24 * time.Hour

// ParseDuration reads what time.ParseDuration does, and also days, weeks, words
// and spaces: 30d, 1w, "10 min", "1h 30m". Only 0 may go without a unit. A
// negative duration is refused.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.TrimPrefix(strings.ToLower(clean(text)), "+")
	if strings.HasPrefix(rest, "-") {
		return 0, fmt.Errorf("duration %q is negative; give 0 or more", text)
	}
	if rest == "0" {
		return 0, nil
	}
	total := new(big.Rat)
	for {
		number, unit, after, ok := cutTerm(rest)
		length := unitLength(unit)
		if !ok || length == 0 {
			return 0, fmt.Errorf("%q is not a duration; write a number and a unit, like 30s, 10m, 1h30m, 30d or 1w", text)
		}
		total.Add(total, times(number, int64(length)))
		if after == "" {
			break
		}
		rest = after
	}
	nanoseconds, fits := floor(total)
	if !fits {
		return 0, fmt.Errorf("duration %q is too long; it must be under 292 years", text)
	}
	return time.Duration(nanoseconds), nil
}

// unitLength returns the duration that a lower-case unit stands for, or 0 if it is
// unknown.
func unitLength(unit string) time.Duration {
	switch unit {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs": // the micro sign, and the Greek letter
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return 7 * day
	default:
		return 0
	}
}

// FormatDuration prints a duration exactly, leaving out the parts that are zero:
// 10m, 1h30m, 30d. ParseDuration reads back any that is not negative.
func FormatDuration(d time.Duration) string {
	if d == 0 {
		return "0s"
	}
	var text strings.Builder
	if d < 0 {
		text.WriteByte('-')
	}
	for _, unit := range []string{"d", "h", "m"} {
		length := unitLength(unit)
		if count := (d / length).Abs(); count != 0 {
			fmt.Fprintf(&text, "%d%s", int64(count), unit)
		}
		d %= length
	}
	if d != 0 {
		text.WriteString(d.Abs().String())
	}
	return text.String()
}

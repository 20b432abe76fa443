package natural

import (
	"cmp"
	"strings"
)

// Compare orders runs of digits by value, so that r2 comes before r10.
func Compare(a, b string) int {
	for x, y := a, b; x != "" || y != ""; {
		var p, q string
		p, x = nextToken(x)
		q, y = nextToken(y)
		order := strings.Compare(p, q)
		if startsWithDigit(p) && startsWithDigit(q) {
			p, q = strings.TrimLeft(p, "0"), strings.TrimLeft(q, "0")
			order = cmp.Or(cmp.Compare(len(p), len(q)), strings.Compare(p, q))
		}
		if order != 0 {
			return order
		}
	}
	return strings.Compare(a, b)
}

// nextToken cuts a run of digits, or else one byte, from the front of s.
func nextToken(s string) (token, rest string) {
	end := min(1, len(s))
	for startsWithDigit(s) && startsWithDigit(s[end:]) {
		end++
	}
	return s[:end], s[end:]
}

func startsWithDigit(s string) bool { return s != "" && '0' <= s[0] && s[0] <= '9' }

package natural

import (
	"cmp"
	"strings"
)

// Compare orders two names like strings.Compare, but runs of digits by value, so that r2
// comes before r10.
func Compare(a, b string) int {
	restA := a
	restB := b
	for restA != "" || restB != "" {
		var tokenA, tokenB string
		tokenA, restA = nextToken(restA)
		tokenB, restB = nextToken(restB)
		order := strings.Compare(tokenA, tokenB)
		if startsWithDigit(tokenA) && startsWithDigit(tokenB) {
			tokenA = strings.TrimLeft(tokenA, "0")
			tokenB = strings.TrimLeft(tokenB, "0")
			order = cmp.Or(cmp.Compare(len(tokenA), len(tokenB)), strings.Compare(tokenA, tokenB))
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

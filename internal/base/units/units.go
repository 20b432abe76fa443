package units

import (
	"math/big"
	"regexp"
	"strings"
)

// maxTextBytes keeps the exact arithmetic below cheap whatever the input.
const maxTextBytes = 128

var leadingTerm = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?([^\d. ]*) ?`)

// clean drops a byte order mark and outer spaces, and makes inner ones single.
func clean(text string) string {
	return strings.Join(strings.Fields(strings.TrimPrefix(strings.TrimSpace(text), "\ufeff")), " ")
}

// cutTerm splits a decimal number and its unit, which may be empty, off the
// front of cleaned text. The number is exact, where a float64 would round large
// sizes and hide an overflow.
func cutTerm(text string) (number *big.Rat, unit, rest string, ok bool) {
	match := leadingTerm.FindStringSubmatch(text)
	if match == nil || len(text) > maxTextBytes {
		return nil, "", "", false
	}
	number, ok = new(big.Rat).SetString(match[1])
	return number, match[2], text[len(match[0]):], ok
}

func times(number *big.Rat, factor int64) *big.Rat {
	return new(big.Rat).Mul(number, big.NewRat(factor, 1))
}

// floor rounds a number down, and reports whether it fits an int64.
func floor(number *big.Rat) (int64, bool) {
	whole := new(big.Int).Quo(number.Num(), number.Denom())
	return whole.Int64(), whole.IsInt64()
}

package codec

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	rsForms = []*regexp.Regexp{
		regexp.MustCompile(`^rs ?[- ] ?(\d+) ?[- ] ?(\d+)$`),
		regexp.MustCompile(`^rs ?\( ?(\d+) ?, ?(\d+) ?\)$`),
		regexp.MustCompile(`^(\d+) ?\+ ?(\d+)$`),
	}
	lrcForms = []*regexp.Regexp{
		regexp.MustCompile(`^lrc ?[- ] ?(\d+) ?[- ] ?(\d+) ?[- ] ?(\d+)$`),
		regexp.MustCompile(`^lrc ?\( ?(\d+) ?, ?(\d+) ?, ?(\d+) ?\)$`),
	}
)

// Parse reads a code written as rs-6-3, RS(6,3), 6+3, lrc-4-2-1 or LRC(4,2,1).
// It ignores case, a byte order mark, and spaces around the numbers.
func Parse(text string) (Code, error) {
	words := strings.Fields(strings.TrimPrefix(strings.TrimSpace(text), "\ufeff"))
	name := strings.ToLower(strings.Join(words, " "))
	if n := matchNumbers(rsForms, name); n != nil {
		return RS(n[0], n[1])
	}
	if n := matchNumbers(lrcForms, name); n != nil {
		return LRC(n[0], n[1], n[2])
	}
	return Code{}, fmt.Errorf("%q is not a code; write it like rs-6-3, RS(6,3), 6+3 or lrc-4-2-1", text)
}

// matchNumbers returns the numbers in name if it has one of the forms, else nil.
func matchNumbers(forms []*regexp.Regexp, name string) []int {
	for _, form := range forms {
		match := form.FindStringSubmatch(name)
		if match == nil {
			continue
		}
		numbers := make([]int, len(match)-1)
		for i, digits := range match[1:] {
			n, err := strconv.Atoi(digits)
			if err != nil {
				return nil
			}
			numbers[i] = n
		}
		return numbers
	}
	return nil
}

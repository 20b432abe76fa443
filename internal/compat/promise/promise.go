package promise

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// recordVariable names the environment variable that makes Check record new lines.
// `scripts/check-compat.sh --record` sets it.
const recordVariable = "RECORD_PROMISES"

// Check fails if present lacks a line of the file. Otherwise it adds the new lines
// to the file if asked to record, and returns the ones that are still unrecorded.
func Check(file string, present []string) (unrecorded []string, err error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	present = slices.Compact(slices.Sorted(slices.Values(present)))
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	slices.Sort(promised)
	added := without(present, promised)
	if broken := without(promised, present); len(broken) > 0 {
		return nil, fmt.Errorf("these promises in %s are removed or changed; keep them, and add what is new beside them:\n\t%s",
			file, strings.Join(broken, "\n\t"))
	}
	if os.Getenv(recordVariable) == "" {
		return added, nil
	}
	return nil, os.WriteFile(file, []byte(strings.Join(present, "\n")+"\n"), 0o600)
}

// without returns the lines that are not in sorted.
func without(lines, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
}

//go:build long

package e2e

// fullSize adds the cases, and the sizes, that a quick run has no time for.
const fullSize = true

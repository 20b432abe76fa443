//go:build !long

package e2e

const fullSize = false

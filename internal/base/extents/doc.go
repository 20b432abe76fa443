// Package extents does arithmetic on lists of extents, each of which stands for
// the bytes of its extents in order.
package extents

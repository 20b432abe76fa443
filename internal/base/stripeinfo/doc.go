// Package stripeinfo answers questions about a stripe's record: its code, the length of its
// blocks, and which of them can be counted on. It does no I/O.
package stripeinfo

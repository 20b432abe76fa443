// Package promise keeps lists of what programs may rely on, one promise a line. A
// list may grow, but no line may leave it or change.
package promise

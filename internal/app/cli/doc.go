// Package cli holds what the commands share: flags that read the environment,
// the secret, logging, signals, and the line between a failure and wrong usage.
package cli

// Package damage is the error that says a metaserver's file cannot be trusted.
package damage

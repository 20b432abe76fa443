// Package planwire turns plans into the messages that datanodes run.
package planwire

// Package leader sends gRPC calls to whichever metaserver leads.
package leader

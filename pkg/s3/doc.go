// Package s3 is a gateway that serves a cluster's objects over the S3 protocol.
//
// It keeps no state but a few seconds' memory of access keys, so any number may
// run side by side. Every request must be signed with a key from `d3ctl key`. A
// request that asks for a feature that is not built is refused as NotImplemented.
//
// docs/s3.md lists what is supported.
//
// # A request's path through the package
//
// request.go parses the URL, auth.go checks the signature, and route.go finds the
// request's row in the table of operations.go. The row names an IAM action and a kind of
// resource, on which authorize.go decides. Then the row's handler runs.
//
// # The caller's duties
//
// Call [Start], watch [Server.Failed], and Close the server at the end, also after
// a failure. Give it a certificate, or put it behind a proxy that has one, unless
// the network is trusted: a signature hides nothing.
package s3

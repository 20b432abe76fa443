// Package api is the generated code of d3store's gRPC services. The .proto files
// beside it describe each call. To store and read objects, use pkg/client.
//
// Later releases add calls, fields and enum values, so name the fields in a
// literal, expect unknown values, and embed the Unimplemented type in a server.
package api

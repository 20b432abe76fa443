// Package observe is a server's HTTP port: health, readiness, Prometheus
// metrics and, on a metaserver, the status page.
//
// Make a Monitor, register what it should show, call Listen if the operator
// asked for the port, and Close at the end. A Monitor that never listens only
// counts.
package observe

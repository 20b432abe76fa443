// Package localcluster runs a whole cluster in one process: the real servers,
// talking over loopback sockets. The demo, `d3ctl dev` and tests use it.
package localcluster

// Package upgrade asks a cluster's servers which level they support.
//
// The leader uses it to answer `d3ctl upgrade`. A leader of the first release has
// no such call, and then d3ctl asks the servers itself.
package upgrade

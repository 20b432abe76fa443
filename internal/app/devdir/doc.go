// Package devdir keeps the shape of a `d3ctl dev` cluster in its directory, so that the
// next run starts the same nodes.
package devdir

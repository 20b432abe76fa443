// Package admin has the operator's tasks that take more than one call to the cluster.
// It is the work behind the verbs of d3ctl that wait, apply a layout, finish an upgrade,
// download a backup, or need a leader of this release.
//
// A verb that sets blocks moving makes a [Goal]. [Connection.Wait] polls the status until
// the goal is reached, and returns the [Work] that it took. The package prints nothing.
package admin

// Package demo stores data in a throw-away cluster, destroys a node, measures the repair
// and checks every byte. It is the work behind `d3ctl demo`, which draws the results.
//
// [New] finds the files to store. Each call of [Demo.WithCluster] is one [Trial], on a
// cluster of its own, so that one repair neither helps nor hinders another.
package demo

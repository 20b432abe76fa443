// D3ctl stores and reads objects in a d3store cluster, and operates it.
package main

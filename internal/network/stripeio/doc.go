// Package stripeio writes bytes to stripes and reads them back, around whatever
// nodes fail. It knows nothing of objects. Clients use it, and so does a datanode
// that compacts.
package stripeio

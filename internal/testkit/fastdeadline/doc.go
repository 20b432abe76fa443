// Package fastdeadline has a listener whose deadlines come a hundred times sooner, so that
// tests can reach a server's real time limits without waiting for them.
package fastdeadline

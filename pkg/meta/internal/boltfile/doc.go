// Package boltfile opens and checks the bbolt files of a metaserver.
//
// When bbolt opens a file it walks every page on a goroutine of its own, where
// damage ends the whole process. So Check must pass first. It reads the pages as
// plain bytes, and trusts none of them. It checks the tree, and not the values:
// those carry checksums of their own.
package boltfile

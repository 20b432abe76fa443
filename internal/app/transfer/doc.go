// Package transfer copies files and folders into a cluster and back, and deletes
// folders of objects. It is the work behind `d3ctl put`, `get` and `rm`.
//
// A [Copier] moves many files at once, in a [Batch]. A file that fails is reported and
// the rest go on, unless they would all fail in the same way. A local file appears under
// its name only once it is whole, and no key can lead out of the target folder.
//
// The package prints nothing: the caller supplies a function for warnings, and a writer
// that sees the bytes go by.
package transfer

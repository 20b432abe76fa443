//go:build !linux

package vfs

// ReadAhead leaves it to the system to read ahead.
func (osFile) ReadAhead(int64, int64) {}

package damage

import (
	"bytes"
	"errors"
	"fmt"
	"runtime/debug"
)

// Error names a damaged file, and what is wrong with it.
type Error struct {
	Path    string
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("%s is damaged: %s", e.Path, e.Problem) }

// In returns the error for a file.
func In(path, format string, args ...any) *Error {
	return &Error{Path: path, Problem: fmt.Sprintf(format, args...)}
}

// Of returns the damage that err reports, or nil.
func Of(err error) *Error {
	found, _ := errors.AsType[*Error](err)
	return found
}

// Catch runs work, which uses the bbolt file at path, and returns damage as an error.
//
// bbolt checks no page but its first two. It meets other damage with a panic, or
// with a fault in its mapping of the file. Work may also panic with an *Error, so
// that nothing goes on from a bad record. Any other panic is a bug, and is passed on.
func Catch(path string, work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *Error:
			err = cause
		case interface{ Addr() uintptr }:
			err = In(path, "a part of it cannot be read")
		default:
			if !bytes.Contains(debug.Stack(), []byte("go.etcd.io/bbolt")) {
				panic(cause)
			}
			err = In(path, "%v", cause)
		}
	}()
	return work()
}

package vfs

import "golang.org/x/sys/windows"

// syncDir does nothing, because Windows cannot sync a directory. Only `d3ctl demo` and
// `d3ctl dev` store blocks there.
func syncDir(string) error { return nil }

func space(dir string) (totalBytes, freeBytes int64, err error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, 0, err
	}
	var free, total uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, &total, nil)
	return int64(total), int64(free), err
}

// mountPoint takes every directory to be on the root file system. A drive that is absent has
// no folders, so nothing can be written in its place.
func mountPoint(string) (string, error) { return "", nil }

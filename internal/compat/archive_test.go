package compat

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// pack leaves out owners and times, and so says nothing of the machine.
func pack(t *testing.T, dir string) []byte {
	var packed bytes.Buffer
	zipper, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	must(t, err)
	archive := tar.NewWriter(zipper)
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: name + "/", Mode: 0o700})
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		must(t, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data))}))
		_, err = archive.Write(data)
		return err
	}))
	must(t, errors.Join(archive.Close(), zipper.Close()))
	return packed.Bytes()
}

// unpack returns a temporary directory with the files of an archive.
func unpack(t *testing.T, packed []byte) string {
	dir := t.TempDir()
	zipper, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	for archive := tar.NewReader(zipper); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return dir
		}
		must(t, err)
		path := filepath.Join(dir, header.Name)
		if header.Typeflag == tar.TypeDir {
			must(t, os.MkdirAll(path, 0o700))
			continue
		}
		data, err := io.ReadAll(archive)
		must(t, err)
		// Most of a bbolt file is zeros at its end, which need not be written.
		must(t, os.WriteFile(path, bytes.TrimRight(data, "\x00"), 0o600))
		must(t, os.Truncate(path, header.Size))
	}
}

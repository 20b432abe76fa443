package rig

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Timeout bounds one call, or the wait for a process to exit. It is generous, since only
// a failure uses it up.
const Timeout = 90 * time.Second

// binariesVariable hands the built programs on to a copy of the test's process.
const binariesVariable = "RIG_BINARIES"

var binaries string

// Main builds the programs and runs the tests. Call it from TestMain.
func Main(m interface{ Run() int }) int {
	binaries = os.Getenv(binariesVariable)
	if binaries != "" {
		return m.Run()
	}
	var err error
	binaries, err = os.MkdirTemp("", "d3store-bin-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer func() { _ = os.RemoveAll(binaries) }()
	build := exec.Command("go", "build", "-o", binaries, "github.com/d3store/d3store/cmd/...") //nolint:gosec // Our own folder.
	if output, err := build.CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build the programs: %v\n%s", err, output)
		return 1
	}
	if err := os.Setenv(binariesVariable, binaries); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

// Binary returns the path of a program that Main built.
func Binary(program string) string { return binaryIn("", program) }

// binaryIn returns the path of a program in a folder, or in Main's if that is empty.
func binaryIn(folder, program string) string { return filepath.Join(cmp.Or(folder, binaries), program) }

// Must ends the test on an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Noise returns an endless stream of random bytes that depends only on the seed.
func Noise(seed uint64) io.Reader {
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	return rand.NewChaCha8(key)
}

// Bytes returns the first bytes of Noise.
func Bytes(seed uint64, size int) []byte {
	data := make([]byte, size)
	_, _ = Noise(seed).Read(data) // It never fails or comes up short.
	return data
}

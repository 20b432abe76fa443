//go:build unix

package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// fakeCtl writes its arguments to the file that the last one names, unless told to fail.
const fakeCtl = `#!/bin/sh
[ -z "$FAIL" ] || { echo "no leader" >&2; exit 1; }
for last; do :; done
echo "$*" >"$last"
`

func TestTheBackupScriptKeepsTheNewest(t *testing.T) {
	bin := t.TempDir()
	check(t, os.WriteFile(filepath.Join(bin, "d3ctl"), []byte(fakeCtl), 0o755))
	const (
		oldest = "meta-20010101T000000Z.d3backup"
		older  = "meta-20020101T000000Z.d3backup"
		future = "meta-99990101T000000Z.d3backup"
		other  = "meta-before-upgrade.d3backup"
	)
	all := []string{oldest, older, future, other}
	for setting, want := range map[string]struct {
		kept    []string
		failure string
	}{
		"D3_BACKUP_KEEP=":       {kept: all},
		"D3_BACKUP_KEEP=3":      {kept: []string{older, future, other}},
		"D3_BACKUP_KEEP=1":      {kept: []string{other}},
		"D3_BACKUP_KEEP=0":      {all, "a number from 1"},
		"D3_BACKUP_KEEP=few":    {all, "a number from 1"},
		"D3_BACKUP_DIR=":        {all, "not set"},
		"D3_BACKUP_DIR=/absent": {all, "install -d"},
		"FAIL=yes":              {all, "no leader"},
	} {
		dir := filepath.Join(t.TempDir(), "a folder")
		check(t, os.Mkdir(dir, 0o700))
		for _, name := range all {
			check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		}
		script := exec.Command(checkout + "/deploy/d3store-backup")
		script.Env = []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "D3_BACKUP_DIR=" + dir, "D3_BACKUP_KEEP=1", setting}
		output, err := script.CombinedOutput()
		if (err == nil) != (want.failure == "") || !strings.Contains(string(output), want.failure) {
			t.Errorf("%s: got %v and %q, want %q", setting, err, output, want.failure)
		}

		entries, err := os.ReadDir(dir)
		check(t, err)
		var kept []string
		var made string
		for _, entry := range entries {
			content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			check(t, err)
			made += string(content)
			if len(content) == 0 {
				kept = append(kept, entry.Name())
			}
		}
		if !slices.Equal(kept, want.kept) || strings.HasPrefix(made, "meta backup --hold 2d ") != (want.failure == "") {
			t.Errorf("%s: it kept %v and made %q, want %v", setting, kept, made, want.kept)
		}
	}
}

package main

import (
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/app/cli"
)

func TestParsePeers(t *testing.T) {
	got, err := parsePeers(" m1 = host1, m2=[::1]:7301 ,\r\n")
	if want := map[string]string{"m1": "host1:7300", "m2": "[::1]:7301"}; err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, want := range map[string]string{
		"host1:7300": "has no id", "m1=a,m1=b": "listed twice", "m1=a,m2=a:7300": "both at", "=a": "cannot be", "m1=a b": "commas",
	} {
		if _, err := parsePeers(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv("D3_SECRET", "")
	t.Setenv("D3_ID", "m1")
	for _, c := range []struct {
		args   []string
		status int
		text   string
	}{
		{nil, 2, "--dir"},
		{[]string{"--dir", t.TempDir(), "--listen", "0.0.0.0:0"}, 1, "--insecure"},
	} {
		cmd := newCommand()
		cmd.SetErr(io.Discard)
		var stderr strings.Builder
		status := cli.Report(&stderr, "metaserver", cli.Execute(t.Context(), cmd, c.args))
		if status != c.status || !strings.Contains(stderr.String(), c.text) {
			t.Errorf("%v gave %d %q, want %d %q", c.args, status, &stderr, c.status, c.text)
		}
	}
}

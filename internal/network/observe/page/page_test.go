package page

import (
	"errors"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
)

func get(path string, status *api.StatusResponse, err error) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler(func() (*api.StatusResponse, error) { return status, err }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w
}

func TestEveryStateRenders(t *testing.T) {
	withRepair := func(r *api.RepairStatus) *api.StatusResponse {
		status := healthy(3, 3)
		status.Repair = r
		return status
	}
	for want, status := range map[string]*api.StatusResponse{
		"No datanode has registered":    {},
		"d3ctl layout apply":            {Nodes: healthy(1, 1).Nodes},
		"none degraded":                 healthy(8, 3),
		"λ = 0.23":                      repairing(8, 3),
		"2 unreadable":                  troubled(),
		"run <code>a &lt;b&gt;</code>.": {Warnings: []string{"run `a <b>`."}},
		"an odd ` stays":                {Warnings: []string{"an odd ` stays"}},
		"still counting":                {Surveying: true},
		"d3ctl repair resume":           withRepair(&api.RepairStatus{Paused: true, Queued: 3}),
		"Repair is stuck":               withRepair(&api.RepairStatus{Stuck: 3}),
		"Repair is waiting":             withRepair(&api.RepairStatus{Waiting: 3}),
		"Last repair":                   withRepair(&api.RepairStatus{DoneBytes: 3}),
		`"left">unknown`:                withRepair(&api.RepairStatus{Running: 1}),
	} {
		w := get("/", status, nil)
		if body := w.Body.String(); w.Code != http.StatusOK || !strings.Contains(body, want) || strings.Contains(body, "NaN") {
			t.Errorf("want a page with %q, got HTTP %d:\n%s", want, w.Code, body)
		}
	}
}

func TestSicknessIsShown(t *testing.T) {
	body := get("/", sick(), nil).Body.String()
	for text, want := range map[string]int{
		"writes refused": 1, "2 of 3": 1, "m3</bdi> hung": 1, "3 sick": 1, `class="disk"`: 3, "bad disk": 2,
		"hung</strong> <bdi>/srv/disk2/d3": 1, "maintenance, 40 min left": 3, "The data survives the loss of any 1 node.": 1,
	} {
		if got := strings.Count(body, text); got != want {
			t.Errorf("the page has %q %d times, want %d", text, got, want)
		}
	}
}

func TestWritesAreRefusedOnlyIfTheLeaderSaysSo(t *testing.T) {
	for _, status := range []*api.StatusResponse{nil, {Level: 0}, {Level: 2, Writable: true}} {
		if body := get("/", status, nil).Body.String(); strings.Contains(body, "refused") {
			t.Errorf("for %v the page is:\n%s", status, body)
		}
	}
}

func TestNoLeaderIsExplained(t *testing.T) {
	w := get("/", nil, errors.New("no leader among m1, m2"))
	if w.Code != http.StatusServiceUnavailable || !strings.Contains(w.Body.String(), "no leader among m1, m2") {
		t.Errorf("HTTP %d:\n%s", w.Code, w.Body)
	}
}

func TestPageNeedsNothingFromOutside(t *testing.T) {
	w := get("/", healthy(3, 3), nil)
	if got := w.Header().Get("Content-Security-Policy"); !strings.HasPrefix(got, "default-src 'none'") || strings.Contains(got, "unsafe") {
		t.Errorf("the policy is %q", got)
	}
	links := regexp.MustCompile(`(?:src|href)="([^"]*)"`).FindAllStringSubmatch(w.Body.String(), -1)
	if len(links) == 0 {
		t.Fatal("the page links to no style sheet or script")
	}
	for _, link := range links {
		if link[1] != "metrics" && get("/"+link[1], nil, nil).Code != http.StatusOK {
			t.Errorf("%s is not embedded", link[1])
		}
	}
	for _, path := range []string{"/page.html", "/assets/", "/assets/absent"} {
		if code := get(path, nil, nil).Code; code != http.StatusNotFound {
			t.Errorf("%s: HTTP %d, want 404", path, code)
		}
	}
}

func TestMeanLeavesOutRacksWithAMissingNode(t *testing.T) {
	// r1 and r2 carry 5, 4, 4 and 4 GiB, on a scale of 5.
	if got := newRepair(repairing(3, 3).Repair).Mean; got != 4.25/5 {
		t.Errorf("the mean is at %v, want %v", got, 4.25/5)
	}
}

func TestText(t *testing.T) {
	for _, c := range [][2]string{
		{units.FormatNumber(0), "0"}, {units.FormatNumber(999), "999"}, {units.FormatNumber(1234567), "1,234,567"}, {units.FormatNumber(-123456), "-123,456"},
		{percent(0.29), "29%"}, {percent(0.999), "99%"}, {percent(share(5, 0)), "0%"}, {percent(share(7, 5)), "100%"},
		{formatEstimate(0.2), "1 s"}, {formatEstimate(184), "3 min"}, {formatEstimate(9000), "2.5 h"}, {formatEstimate(3e5), "3 days"},
		{formatEstimate(0), "unknown"}, {formatEstimate(math.NaN()), "unknown"}, {formatEstimate(math.Inf(1)), "unknown"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

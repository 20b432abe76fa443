//go:build browser

package page

import (
	"errors"
	"fmt"
	"net/http/httptest"
	"path"
	"sync/atomic"
	"testing"

	"github.com/d3store/d3store/api"
)

// site serves the page for whatever status it holds; nil is a lost election.
type site struct {
	*httptest.Server
	status atomic.Pointer[api.StatusResponse]
}

func (b *browser) visit(t *testing.T, status *api.StatusResponse) *site {
	t.Helper()
	s := new(site)
	s.status.Store(status)
	s.Server = httptest.NewServer(Handler(func() (*api.StatusResponse, error) {
		if status := s.status.Load(); status != nil {
			return status, nil
		}
		return nil, errors.New("no metaserver is the leader")
	}))
	t.Cleanup(s.Close)
	b.open(t, s.URL)
	b.checkEveryScreen(t, path.Base(t.Name()))
	return s
}

// checkEveryScreen ends on the desktop, in the light scheme.
func (b *browser) checkEveryScreen(t *testing.T, name string) {
	t.Helper()
	background := map[string]string{}
	for _, width := range []int{320, 390, 1280} {
		for _, scheme := range []string{"dark", "light"} {
			b.emulate(t, width, scheme)
			b.expect(t, `document.documentElement.scrollWidth`, fmt.Sprint(width))
			b.expect(t, `all(".node, .cabinet, .link p, dd").filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.innerText)`, "")
			background[scheme] = b.eval(t, `getComputedStyle(document.body).backgroundColor`)
			b.screenshot(t, fmt.Sprintf("%s-%d-%s", name, width, scheme))
		}
	}
	if background["dark"] == background["light"] {
		t.Errorf("both schemes have the background %s", background["dark"])
	}
}

func TestInBrowser(t *testing.T) {
	b := startBrowser(t)

	t.Run("healthy", func(t *testing.T) {
		b.visit(t, healthy(8, 3))
		b.expect(t, `text(".health, h1")`, "OK|All 5,040 stripes are whole.")
		b.expect(t, `text(".facts dt + dd")`, "24 of 24|472 GiB|30% full|5,040|rs-6-3")
		b.expect(t, `text(".rack h3")`, "r0|r1|r2|r3|r4|r5|r6|r7")
		b.expect(t, `text(".rack:first-child .id")`, "r0n0|r0n1|r0n2")
		b.expect(t, `all(".node rect").filter((e) => Math.round(100 * e.getBBox().width / e.parentNode.clientWidth) == 30).length`, "24")
		b.expect(t, `all(".link, #repair *").length`, "0")
	})

	t.Run("repairing", func(t *testing.T) {
		b.visit(t, repairing(8, 3))
		b.expect(t, `text("#repair h2, #done, #left, #lambda")`, "Repairing|40%|3 min|λ = 0.23")
		b.expect(t, `text(".node.bad .id, .node.bad .flag")`, "r0n0|failed")
		b.expect(t, `text(".rack:nth-child(2) .link span")`, "↑ 112.5 MiB/s|↓ 98 MiB/s")
		b.expect(t, `all("rect.up").map((e) => Math.round(100 * e.getBBox().height / e.parentNode.clientHeight))`, "0,100,80,80,80,80,80,80")
		b.expect(t, `new Set(all("line.mean").map((e) => e.getBoundingClientRect().top)).size`, "1")
		b.expect(t, `text(".uncounted + .cabinet h3")`, "r0")
	})

	t.Run("sick", func(t *testing.T) {
		b.visit(t, sick())
		b.expect(t, `text(".health, .refused")`, "DEGRADED|WRITES REFUSED")
		b.expect(t, `text("#metaservers dd")`, "2 of 3|m3 hung")
		b.expect(t, `text(".disk")`, "read-only /srv/disk1/d3|missing "+awkwardName+"|hung /srv/disk2/d3")
		b.expect(t, `all(".rack:last-child .maintenance").length`, "3")
	})

	t.Run("200-nodes", func(t *testing.T) {
		b.visit(t, repairing(20, 10))
		b.expect(t, `all(".node").filter((e) => e.offsetHeight > 10).length`, "200")
		b.expect(t, `text(".rack:nth-child(3) h3, .rack:last-child h3")`, "r2|r19")
		b.expect(t, `text(".node.bad .id")`, "r0n0")
		b.expect(t, `all(".racks")[0].offsetHeight < 900`, "true")
	})

	t.Run("markup-in-names", func(t *testing.T) {
		s := b.visit(t, troubled())
		staysText := func() {
			b.expect(t, `text(".rack h3")`, awkwardName+"|r0|r1|r2")
			b.expect(t, `all(".rack h3")[0].title`, awkwardName)
			b.expect(t, `text(".rack:first-child .node:first-child .id")`, `"><script>alert(1)</script>`)
			b.expect(t, `text(".notes li")`, troubled().Warnings[0])
			b.expect(t, `all("main script, main [onerror], main b:not(#done)").length`, "0")
		}
		staysText()
		// Names take another path into the page when the script brings them.
		s.status.Store(healthy(2, 1))
		b.await(t, `text(".rack h3")`, "r0|r1")
		s.status.Store(troubled())
		b.await(t, `text(".health")`, "UNREADABLE")
		staysText()
	})

	t.Run("follows-the-cluster", func(t *testing.T) {
		s := b.visit(t, nil)
		b.expect(t, `text(".health, .notes li:first-child")`, "UNKNOWN|no metaserver is the leader")
		s.status.Store(repairing(8, 3))
		b.await(t, `document.title + "|" + text("#done")`, "degraded · d3store|40%")
		b.expect(t, `all("#stale")[0].hidden`, "true")
		s.Close()
		b.await(t, `all("#stale")[0].hidden`, "false")
		b.expect(t, `text("#done")`, "40%")
		b.screenshot(t, "stale")
	})

	for _, complaint := range b.complaintsSoFar() {
		t.Errorf("the browser complained: %s", complaint)
	}
}

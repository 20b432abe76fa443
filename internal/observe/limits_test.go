package observe

import (
	"net/http"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/hasty"
)

func TestStalledClientsAreDropped(t *testing.T) {
	t.Parallel()
	m, l := listening(t, nil), hasty.Listen(t)
	m.serving.Go(func() { _ = m.server.Serve(l) })
	const scrape = "GET /metrics HTTP/1.1\r\nHost: h\r\n"
	for _, sent := range []string{"", scrape, scrape + "Content-Length: 9\r\n\r\n", scrape + "\r\n", strings.Repeat(scrape+"\r\n", 200)} {
		l.Stall(t, sent)
	}
	expect(t, m, "/healthz", http.StatusOK)
}

func TestHeadersAreBounded(t *testing.T) {
	expect(t, listening(t, nil), "/healthz?"+strings.Repeat("x", 2*maxHeaderBytes), http.StatusRequestHeaderFieldsTooLarge)
}

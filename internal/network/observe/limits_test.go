package observe

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/testkit/fastdeadline"
)

func TestStalledClientsAreDropped(t *testing.T) {
	t.Parallel()
	m, l := listening(t, nil), fastdeadline.Listen(t)
	m.serving.Go(func() { _ = m.server.Serve(l) })
	const scrape = "GET /metrics HTTP/1.1\r\nHost: h\r\n"
	for _, sent := range []string{"", scrape, scrape + "Content-Length: 9\r\n\r\n", scrape + "\r\n", strings.Repeat(scrape+"\r\n", 200)} {
		l.Stall(t, sent)
	}
	expect(t, m, "/healthz", http.StatusOK)
}

func TestHeadersAreBounded(t *testing.T) {
	// The server hangs up on the unread rest, so only the status is sure to arrive.
	response, err := http.Get("http://" + listening(t, nil).Address() + "/healthz?" + strings.Repeat("x", 2*maxHeaderBytes))
	if err != nil {
		t.Fatalf("%.300v", err)
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body)
	if response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("got %s", response.Status)
	}
}

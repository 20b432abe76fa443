package admin

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/app/cli"
)

const probeTimeout = 5 * time.Second

// Probe returns an error unless a GET of url is answered with 200.
func Probe(ctx context.Context, url string) error {
	if !strings.Contains(url, "://") {
		url = "http://" + url
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	// The answer must come from that server, not from a proxy or a redirect.
	direct := http.Client{
		Timeout:       probeTimeout,
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := direct.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(response.Body, 200)) // The status says enough.
		return fmt.Errorf("%s answered %s: %s", url, response.Status, body)
	}
	return nil
}

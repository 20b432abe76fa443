//go:build browser

package page

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/d3store/d3store/internal/testkit/await"
)

// browserTimeout bounds the life of the browser, and so every command.
const browserTimeout = 5 * time.Minute

// browser is one tab of a headless Chromium.
type browser struct {
	tab context.Context

	mu sync.Mutex
	// complaints are script errors and whatever the content security policy blocked.
	complaints []string
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"),
		chromedp.NoSandbox, // The sandbox cannot start as root, and only our own page is loaded.
		chromedp.DisableGPU,
		chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	// The test's own context ends before the clean-up, which closes the browser gracefully.
	ctx, cancel := context.WithTimeout(context.Background(), browserTimeout)
	t.Cleanup(cancel)
	allocator, stopAllocator := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stopAllocator)
	b := new(browser)
	tab, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(b.noteComplaint))
	t.Cleanup(closeTab)
	b.tab = tab
	if err := chromedp.Do(tab, chromedp.Navigate("about:blank")); err != nil {
		t.Fatalf("%v; install Chromium, or test without the browser tag", err)
	}
	t.Cleanup(func() { check(t, chromedp.Cancel(tab)) })
	return b
}

// noteComplaint records an event that shows a fault in the page. Network errors are left
// out, since the tests stop the server on purpose.
func (b *browser) noteComplaint(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event := event.(type) {
	case *runtime.EventExceptionThrown:
		details := event.ExceptionDetails
		b.complaints = append(b.complaints, fmt.Sprintf("%s %+v", details.Text, details.Exception))
	case *log.EventEntryAdded:
		if event.Entry.Source != log.EntrySourceNetwork {
			b.complaints = append(b.complaints, event.Entry.Text)
		}
	}
}

func (b *browser) complaintsSoFar() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.complaints)
}

func (b *browser) open(t *testing.T, url string) {
	t.Helper()
	check(t, chromedp.Do(b.tab, chromedp.Navigate(url)))
	b.await(t, `document.readyState + " " + location.origin`, "complete "+url)
}

func (b *browser) emulate(t *testing.T, width int, scheme string) {
	t.Helper()
	check(t, chromedp.Do(b.tab, chromedp.EmulateViewport(int64(width), 800)))
	_, err := chromedp.Call(b.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(t, err)
}

// eval returns a JavaScript expression as text. In it, all(selector) is an array
// of elements, and text(selector) is what they show, joined by bars.
func (b *browser) eval(t *testing.T, expression string) string {
	t.Helper()
	value, err := chromedp.Run(b.tab, chromedp.Evaluate[string](fmt.Sprintf(`{
		const all = (selector) => [...document.querySelectorAll(selector)];
		const text = (selector) => all(selector).map((e) => e.innerText).join("|");
		String(%s) }`, expression)))
	if err != nil {
		t.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (b *browser) expect(t *testing.T, expression, want string) {
	t.Helper()
	if got := b.eval(t, expression); got != want {
		t.Errorf("%s is %q, want %q", expression, got, want)
	}
}

func (b *browser) await(t *testing.T, expression, want string) {
	t.Helper()
	await.NoError(t, func() error {
		if got := b.eval(t, expression); got != want {
			return fmt.Errorf("%s is still %q, want %q", expression, got, want)
		}
		return nil
	})
}

// screenshot saves the whole page in the folder $D3_SCREENSHOTS, if that is set.
func (b *browser) screenshot(t *testing.T, name string) {
	t.Helper()
	dir := os.Getenv("D3_SCREENSHOTS")
	if dir == "" {
		return
	}
	const pngQuality = 100 // Any other gives a JPEG.
	image, err := chromedp.Run(b.tab, chromedp.FullScreenshot(pngQuality))
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, name+".png"), image, 0o644))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

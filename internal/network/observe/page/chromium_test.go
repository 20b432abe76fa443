//go:build browser

package page

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const browserTimeout = 60 * time.Second

// browser drives one tab of a headless Chromium over the DevTools protocol, on a
// pair of pipes that carry JSON messages, each ending in NUL.
type browser struct {
	commands, replies *os.File
	decoder           *json.Decoder
	lastID            int
	session           string
	// complaints are script errors and whatever the content security policy blocked.
	complaints []string
}

type nulToSpace struct{ *os.File }

func (r nulToSpace) Read(p []byte) (int, error) {
	n, err := r.File.Read(p)
	for i, b := range p[:n] {
		if b == 0 {
			p[i] = ' '
		}
	}
	return n, err
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	theirCommands, commands, err := os.Pipe()
	check(t, err)
	replies, theirReplies, err := os.Pipe()
	check(t, err)
	// The sandbox cannot start as root, and only our own page is loaded.
	cmd := exec.Command("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe", "--hide-scrollbars",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+t.TempDir(), "about:blank")
	cmd.ExtraFiles = []*os.File{theirCommands, theirReplies}
	// Its helpers share this pipe, so Wait outlasts their writes to the profile.
	cmd.Stderr = new(strings.Builder)
	cmd.WaitDelay = 5 * time.Second
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v; install Chromium, or test without the browser tag", err)
	}
	_, _ = theirCommands.Close(), theirReplies.Close()
	t.Cleanup(func() {
		// Chromium exits when its commands end.
		_ = commands.Close()
		defer time.AfterFunc(browserTimeout, func() { _ = cmd.Process.Kill() }).Stop()
		_, _ = cmd.Wait(), replies.Close()
	})

	b := &browser{commands: commands, replies: replies, decoder: json.NewDecoder(nulToSpace{replies})}
	var tab struct{ TargetID, SessionID string }
	b.call(t, "Target.createTarget", params{"url": "about:blank"}, &tab)
	b.call(t, "Target.attachToTarget", params{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	b.call(t, "Log.enable", nil, nil)
	b.call(t, "Runtime.enable", nil, nil)
	return b
}

type params map[string]any

func (b *browser) call(t *testing.T, method string, p params, result any) {
	t.Helper()
	b.lastID++
	request := params{"id": b.lastID, "method": method}
	if p != nil {
		request["params"] = p
	}
	if b.session != "" {
		request["sessionId"] = b.session
	}
	message, err := json.Marshal(request)
	check(t, err)
	_, err = b.commands.Write(append(message, 0))
	check(t, err)
	check(t, b.replies.SetReadDeadline(time.Now().Add(browserTimeout)))
	for {
		var reply struct {
			ID                    int
			Method                string
			Params, Result, Error json.RawMessage
		}
		check(t, b.decoder.Decode(&reply))
		switch {
		case reply.Method == "Runtime.exceptionThrown",
			reply.Method == "Log.entryAdded" && !strings.Contains(string(reply.Params), `"source":"network"`):
			b.complaints = append(b.complaints, string(reply.Params))
		case reply.ID != b.lastID:
		case reply.Error != nil:
			t.Fatalf("%s: %s", method, reply.Error)
		case result != nil:
			check(t, json.Unmarshal(reply.Result, result))
			return
		default:
			return
		}
	}
}

func (b *browser) open(t *testing.T, url string) {
	t.Helper()
	b.call(t, "Page.navigate", params{"url": url}, nil)
	b.await(t, `document.readyState + " " + location.origin`, "complete "+url)
}

func (b *browser) emulate(t *testing.T, width int, scheme string) {
	t.Helper()
	b.call(t, "Emulation.setDeviceMetricsOverride", params{"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false}, nil)
	b.call(t, "Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
}

// eval returns a JavaScript expression as text. In it, all(selector) is an array
// of elements, and text(selector) is what they show, joined by bars.
func (b *browser) eval(t *testing.T, expression string) string {
	t.Helper()
	var reply struct {
		Result struct{ Value, Description string }
	}
	b.call(t, "Runtime.evaluate", params{"expression": fmt.Sprintf(`{
		const all = (selector) => [...document.querySelectorAll(selector)];
		const text = (selector) => all(selector).map((e) => e.innerText).join("|");
		String(%s) }`, expression)}, &reply)
	return reply.Result.Value + reply.Result.Description
}

func (b *browser) expect(t *testing.T, expression, want string) {
	t.Helper()
	if got := b.eval(t, expression); got != want {
		t.Errorf("%s is %q, want %q", expression, got, want)
	}
}

func (b *browser) await(t *testing.T, expression, want string) {
	t.Helper()
	for deadline := time.Now().Add(browserTimeout); ; time.Sleep(50 * time.Millisecond) {
		got := b.eval(t, expression)
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s is still %q, want %q", expression, got, want)
		}
	}
}

// screenshot saves the whole page in the folder $D3_SCREENSHOTS, if that is set.
func (b *browser) screenshot(t *testing.T, name string) {
	t.Helper()
	dir := os.Getenv("D3_SCREENSHOTS")
	if dir == "" {
		return
	}
	var metrics struct {
		CSSContentSize struct{ Width, Height float64 }
	}
	b.call(t, "Page.getLayoutMetrics", nil, &metrics)
	clip := params{"x": 0, "y": 0, "width": metrics.CSSContentSize.Width, "height": metrics.CSSContentSize.Height, "scale": 1}
	var shot struct{ Data []byte }
	b.call(t, "Page.captureScreenshot", params{"captureBeyondViewport": true, "clip": clip}, &shot)
	check(t, os.WriteFile(filepath.Join(dir, name+".png"), shot.Data, 0o644))
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

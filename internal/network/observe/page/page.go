package page

import (
	"bytes"
	"embed"
	"html/template"
	"net/http"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
)

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

//go:embed page.html assets
var files embed.FS

var layout = template.Must(template.New("page.html").Funcs(template.FuncMap{
	"size":     units.FormatSize,
	"rate":     units.FormatRate,
	"count":    units.FormatNumber[int64],
	"percent":  percent,
	"length":   length,
	"segments": segments,
}).ParseFS(files, "page.html"))

// Handler serves the page at / and its files under /assets/. Its links are
// relative, so a proxy may put it under any path.
func Handler(status func() (*api.StatusResponse, error)) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /assets/{file}", http.FileServerFS(files))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		current, err := status()
		if err != nil {
			render(w, http.StatusServiceUnavailable, unavailable(err))
			return
		}
		render(w, http.StatusOK, newView(current))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func render(w http.ResponseWriter, code int, v *view) {
	var body bytes.Buffer
	if err := layout.Execute(&body, v); err != nil {
		http.Error(w, "cannot draw the page: "+err.Error()+"; `d3ctl status` shows the same facts", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(code)
	_, _ = body.WriteTo(w)
}

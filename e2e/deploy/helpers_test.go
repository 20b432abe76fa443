package deploy

import (
	"io"
	"net/http"
	"os"
	"testing"
)

const checkout = "../.."

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fetch(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get("http://" + url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return string(body)
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(checkout + "/" + path)
	check(t, err)
	return string(text)
}

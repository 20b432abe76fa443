package deploy

import (
	"regexp"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/datanode"
)

// A rule on a misspelt metric is valid, and never fires.
func TestAlertsAndDocsNameRealMetrics(t *testing.T) {
	cluster := testcluster.Start(t, testcluster.Options{Options: localcluster.Options{Racks: []int{1}, HTTP: "127.0.0.1:0"}})
	node, err := datanode.Start(t.Context(), datanode.Config{
		ID: "watched", Rack: "r1", Dirs: []string{t.TempDir()}, Meta: cluster.Meta(), Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0",
	})
	check(t, err)
	defer node.Close()
	metrics := fetch(t, cluster.HTTPAddress()+"/metrics") + fetch(t, node.HTTPAddress()+"/metrics")

	docs := readFile(t, "docs/monitoring.md")
	selectors := regexp.MustCompile(`(d3store_\w+)(?:\{(\w+="\w+"))?`).FindAllStringSubmatch(readFile(t, "deploy/alerts.yml")+docs, -1)
	if len(selectors) == 0 {
		t.Fatal("the rules name no metric")
	}
	for _, s := range selectors {
		if !regexp.MustCompile(`(?m)^` + s[1] + `\b.*` + s[2]).MatchString(metrics) {
			t.Errorf("no server exports %s %s", s[1], s[2])
		}
	}
	for _, exported := range regexp.MustCompile(`# TYPE d3store_(\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(docs, "`"+exported[1]+"`") {
			t.Errorf("docs/monitoring.md does not describe %s", exported[1])
		}
	}
}

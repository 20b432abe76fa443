package suite

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Metric names one figure of a run. MB and GB are powers of ten.
type Metric string

// What runs measure.
const (
	Seconds       Metric = "seconds"
	LostMB        Metric = "lost_mb"
	Speed         Metric = "mb_per_s"
	LinkRate      Metric = "link_mb_per_s"
	WireLimit     Metric = "wire_limit_mb_per_s"
	Share         Metric = "percent_of_limit"
	Mu            Metric = "mu"
	KernelPerLost Metric = "kernel_bytes_per_lost_byte"
	Lambda        Metric = "lambda"
	PeakMiB       Metric = "peak_rss_mib"
	CPUPerGB      Metric = "cpu_s_per_gb"
	ClientSpeed   Metric = "client_mb_per_s"
	ClientP50     Metric = "client_p50_s"
	ClientP99     Metric = "client_p99_s"
	Requests      Metric = "requests"
	FailedPuts    Metric = "failed_puts"
	LinkUse       Metric = "percent_of_links"
)

// Run is one measurement of a case.
type Run struct {
	// Failed is the node or rack that was lost.
	Failed  string             `json:"failed,omitempty"`
	Metrics map[Metric]float64 `json:"metrics"`
	// Up and Down are the kernel's counts for each rack's link.
	Up   map[string]int64 `json:"up_bytes,omitempty"`
	Down map[string]int64 `json:"down_bytes,omitempty"`
}

func (r Run) String() string {
	parts := []string{r.Failed}
	for _, metric := range []Metric{
		Speed, Share, WireLimit, Seconds, LostMB, Mu, KernelPerLost, Lambda, PeakMiB, CPUPerGB,
		ClientSpeed, ClientP50, ClientP99, Requests, FailedPuts, LinkUse,
	} {
		if value, ok := r.Metrics[metric]; ok {
			parts = append(parts, fmt.Sprintf("%s=%.4g", metric, value))
		}
	}
	return strings.TrimSpace(strings.Join(parts, " "))
}

// Results is the JSON file that runs add to.
type Results struct {
	Machine string `json:"machine"`
	// Scale is the fraction of each case's data that was loaded.
	Scale float64 `json:"scale"`
	// Cases is keyed by Case.String.
	Cases map[string][]Run `json:"cases"`
}

// Load reads a file of results.
func Load(path string) (*Results, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	results := &Results{Cases: map[string][]Run{}}
	if err := json.Unmarshal(data, results); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return results, nil
}

// Save replaces the file in one step, so an interrupt loses no earlier case.
func (r *Results) Save(path string) error {
	data, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", append(data, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// Spread sums up one metric over the runs of a case.
type Spread struct{ Min, Median, Max float64 }

// Spread returns the least, median and greatest value of a metric over the runs of a
// case. It reports false if no run has the metric.
func (r *Results) Spread(c Case, metric Metric) (Spread, bool) {
	var values []float64
	for _, run := range r.Cases[c.String()] {
		if value, ok := run.Metrics[metric]; ok {
			values = append(values, value)
		}
	}
	n := len(values)
	if n == 0 {
		return Spread{}, false
	}
	slices.Sort(values)
	return Spread{Min: values[0], Median: (values[(n-1)/2] + values[n/2]) / 2, Max: values[n-1]}, true
}

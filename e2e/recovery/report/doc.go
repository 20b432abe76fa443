// Report turns the results of the recovery benchmarks into plots and Markdown
// tables. It also lists the experiments and their cases, for scripts/bench.sh.
package main

#!/usr/bin/env bash
# Runs every fuzz target for a time, one after another, and lists those that fail.
# Go saves a failing input under the package's testdata/fuzz. Commit it with the
# fix, and `go test` tries it from then on.
#
# Usage: [PARALLEL=N] scripts/fuzz.sh TIME [PATTERN]
#   TIME     for each target, such as 20s or 5m
#   PATTERN  a regular expression that picks targets by name
set -euo pipefail

if (($# < 1 || $# > 2)); then
	echo "usage: $0 TIME [PATTERN]" >&2
	exit 2
fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."

ran=0
failed=()
while IFS=: read -r file declaration; do
	target=${declaration#func }
	[[ $target =~ ${2:-.} ]] || continue
	package=$(dirname "$file")
	echo "== $target in $package"
	ran=$((ran + 1))
	# By default Go may spend a minute shrinking each input that reaches new code.
	go test "$package" -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 100x \
		${PARALLEL:+-parallel "$PARALLEL"} </dev/null || failed+=("$target")
done < <(grep -rEo --include '*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | sort)

if ((ran == 0)); then
	echo "no fuzz target matches ${2:-.}" >&2
	exit 2
fi
if ((${#failed[@]} > 0)); then
	echo "failed: ${failed[*]}" >&2
	exit 1
fi
echo "$ran targets ran for $1 each, and found nothing"

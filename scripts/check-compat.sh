#!/usr/bin/env bash
# Fails if a .proto file, an exported Go name, a command or a flag no longer keeps
# what internal/compat/testdata/promised records. Additions pass, and are listed.
#
# Usage: scripts/check-compat.sh [--record | --exact]
#   --record  also adds the additions to the record; it never removes anything
#   --exact   also fails if an addition is not recorded, as a release must
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."

promised=internal/compat/testdata/promised
mode=${1:-}
unset RECORD_PROMISES
case $#:$mode in
0: | 1:--exact) ;;
1:--record) export RECORD_PROMISES=1 ;;
*)
	echo "usage: $0 [--record | --exact]" >&2
	exit 2
	;;
esac

check_protos() {
	local files file
	if ! scripts/tool.sh buf breaking --against "$promised/proto"; then
		echo "These changes break programs or stored records; keep what $promised/proto has, and add what is new beside it."
		return 1
	fi
	files=$(scripts/tool.sh buf ls-files) || return
	while IFS= read -r file; do
		if cmp -s "$file" "$promised/proto/$file"; then
			continue
		elif [[ $mode == --record ]]; then
			{ mkdir -p "$(dirname "$promised/proto/$file")" && cp "$file" "$promised/proto/$file"; } || return
		else
			echo "not recorded yet: $file"
		fi
	done <<<"$files"
}

check_go_names() {
	go run ./internal/compat/gonames "$promised/go.txt"
}

check_commands() {
	go test -count 1 -v -run '^TestPromisedCommands$' ./cmd/... | sed -E '/^(=== RUN|--- PASS|PASS$|ok )/d'
}

# judge runs a check, and notes its failure without stopping, so that one run lists every break.
judge() {
	local report
	report=$("$@" 2>&1) || status=1
	[[ -z $report ]] || printf '%s\n' "$report"
	if [[ $mode == --exact && $report == *'not recorded yet:'* ]]; then
		echo "Run scripts/check-compat.sh --record, and commit the result."
		status=1
	fi
}

status=0
judge check_protos
judge check_go_names
judge check_commands
((status == 0)) || exit 1
echo "Every recorded promise is kept."

#!/usr/bin/env bash
# Runs the recovery benchmarks, and draws their tables and plots. See docs/benchmarks.md.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
export CGO_ENABLED=0

report() { go run ./e2e/recovery/report "$@"; }

usage() {
	cat <<-'END'
		Usage: scripts/bench.sh [FLAG...] NAME...

		  --docs         keep the results in docs/benchmarks, and update docs/benchmarks.md;
		                 without it they go to bench-results
		  --redo         measure again the cases that already have results
		  --only REGEXP  only the cases whose name matches
		  --runs N       runs of each case (3)
		  --scale F      load this fraction of the data, to try things out (1)
		  --list         print the names of the cases, and measure nothing
		  --draw         draw the tables and plots again, and measure nothing

	END
	report -names
}

refuse() {
	printf '%s\n\n' "$1" >&2
	usage >&2
	exit 2
}

names=() flags=() scale=1 docs=false action=measure
while (($#)); do
	case $1 in
	--docs) docs=true ;;
	--redo) flags+=(-redo) ;;
	--list | --draw) action=${1#--} ;;
	--only | --runs | --scale)
		(($# > 1)) || refuse "$1 needs a value."
		flags+=("${1#-}=$2")
		if [[ $1 == --scale ]]; then scale=$2; fi
		shift
		;;
	-h | --help) usage && exit ;;
	-*) refuse "There is no flag $1." ;;
	*) names+=("$1") ;;
	esac
	shift
done

folder=bench-results/scale-$scale
page=$folder/index.md
if $docs; then
	[[ $scale == 1 ]] || refuse "The docs take only results at full scale."
	folder=docs/benchmarks page=docs/benchmarks.md
fi

status=0
if [[ $action != draw ]]; then
	((${#names[@]})) || refuse "Name an experiment or a set."
	cases=$(report -list "${names[@]}") || exit 2
	if [[ $action == list ]]; then
		printf '%s\n' "$cases"
		exit
	fi
	# Each cluster checks the free disk before it is loaded. Every wait inside has a
	# limit of its own, so the run as a whole needs none.
	mkdir -p bench-results
	go test -c -tags netns -o bench-results/recovery.test ./e2e/recovery
	bench-results/recovery.test -test.v -test.run '^TestExperiments$' \
		-experiments "${names[*]}" -results "$folder/results.json" "${flags[@]}" || status=$?
fi
report -results "$folder/results.json" -page "$page"
exit "$status"

#!/usr/bin/env bash
# Builds the Dockerfile's image with the host's Go, pulling nothing.
#
# Usage: scripts/build-image.sh [TAG]        the default is what Compose runs
#        scripts/build-image.sh --stage DIR  only lay out the image's files
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

stage() {
	umask 022
	GOOS=linux "$root/scripts/build.sh" "$1/root/bin"
	install -m 644 "$root/LICENSE" "$1/root/LICENSE"
	mkdir -p "$1"/writable/{data,secret,tmp}
}

if [[ $# == 2 && $1 == --stage ]]; then
	stage "$2"
	exit
elif (($# > 1)) || [[ ${1:-} == -* ]]; then
	echo "usage: $0 [TAG]" >&2
	exit 2
fi

context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
stage "$context/image"
sed -n '/^FROM scratch/,$ { s/ --from=build//; p; }' "$root/Dockerfile" >"$context/Dockerfile"
docker build --tag "${1:-${D3_IMAGE:-d3store:local}}" "$context"

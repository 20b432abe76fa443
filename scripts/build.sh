#!/usr/bin/env bash
# Builds static programs as the release and the image ship them.
#
# Usage: [GOOS=… GOARCH=… VERSION=…] scripts/build.sh DIR [PACKAGE...]
set -euo pipefail

if (($# == 0)); then
	echo "usage: $0 DIR [PACKAGE...]" >&2
	exit 2
fi
mkdir -p "$1"
out=$(cd "$1" && pwd)
shift
cd "$(dirname "${BASH_SOURCE[0]}")/.."

CGO_ENABLED=0 go build -trimpath -buildvcs=false -o "$out/" \
	-ldflags "-s -w -X github.com/d3store/d3store/internal/app/cli.Version=${VERSION:-dev}" "${@:-./cmd/...}"

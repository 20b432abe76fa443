#!/usr/bin/env bash
# Runs a development tool at the version pinned in tools/go.mod, building it
# into .tools/ first if that version is not there yet.
#
# Usage: scripts/tool.sh NAME [ARG...]
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
name=${1:-}

case $name in
buf) package=github.com/bufbuild/buf/cmd/buf ;;
golangci-lint) package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint ;;
protoc-gen-go) package=google.golang.org/protobuf/cmd/protoc-gen-go ;;
protoc-gen-go-grpc) package=google.golang.org/grpc/cmd/protoc-gen-go-grpc ;;
*)
	echo "usage: $0 buf|golangci-lint|protoc-gen-go|protoc-gen-go-grpc [ARG...]" >&2
	exit 2
	;;
esac
shift

# The linter can only read code for the Go release that built it, so the
# release is part of the stamp.
stamp=$({ go env GOVERSION && cat "$root/tools/go.mod"; } | cksum)
binary=$root/.tools/$name

if [[ ! -x $binary || $(cat "$binary.stamp" 2>/dev/null) != "$stamp" ]]; then
	echo "building $name" >&2
	mkdir -p "$root/.tools"
	# Build under another name, so that a concurrent run never starts half a file.
	CGO_ENABLED=0 GOOS='' GOARCH='' go -C "$root/tools" build -ldflags='-s -w' -o "$binary.$$" "$package"
	mv "$binary.$$" "$binary"
	echo "$stamp" >"$binary.stamp"
fi

exec "$binary" "$@"

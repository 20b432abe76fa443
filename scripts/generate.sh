#!/usr/bin/env bash
# Regenerates the Go code of every .proto file, next to its source.
# Arguments go to `buf generate`: `--output DIR` writes elsewhere.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
exec scripts/tool.sh buf generate "$@"

version: v2
plugins:
  - local: [scripts/tool.sh, protoc-gen-go]
    out: .
    opt: paths=source_relative
  - local: [scripts/tool.sh, protoc-gen-go-grpc]
    out: .
    opt: paths=source_relative

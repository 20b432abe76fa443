version: "2"

run:
  timeout: 10m
  allow-parallel-runners: true
  build-tags: [browser, debian, docker, history, long, mounts, netns]

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - gosec
    - intrange
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - sloglint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Imports run one way; docs/architecture.md draws the layers. Each rule shuts out
    # this module, then lets in the folder itself and what it is built on.
    depguard:
      rules:
        codec:
          list-mode: lax
          files: ["${base-path}/pkg/codec/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/codec may import only the layers below it
          allow:
            - github.com/d3store/d3store/internal/base/natural
            - github.com/d3store/d3store/pkg/codec
        placement:
          list-mode: lax
          files: ["${base-path}/pkg/placement/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/placement may import only the layers below it
          allow:
            - github.com/d3store/d3store/internal/base/natural
            - github.com/d3store/d3store/internal/base/rackrule
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
        repair:
          list-mode: lax
          files: ["${base-path}/pkg/repair/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/repair may import only the layers below it
          allow:
            - github.com/d3store/d3store/internal/base/natural
            - github.com/d3store/d3store/internal/base/rackrule
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        api:
          list-mode: lax
          files: ["${base-path}/api/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: api may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
        base:
          list-mode: lax
          files: ["${base-path}/internal/base/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: internal/base may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/pkg/codec
        network:
          list-mode: lax
          files: ["${base-path}/internal/network/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: internal/network may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/repair
        datanode:
          list-mode: lax
          files: ["${base-path}/pkg/datanode/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/datanode may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/datanode
        meta:
          list-mode: lax
          files: ["${base-path}/pkg/meta/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/meta may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/meta
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        client:
          list-mode: lax
          files: ["${base-path}/pkg/client/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/client may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg/client
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        s3:
          list-mode: lax
          files: ["${base-path}/pkg/s3/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/s3 may import only the layers below it
          allow:
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg/client
            - github.com/d3store/d3store/pkg/s3
        app:
          list-mode: lax
          files: ["${base-path}/internal/app/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: internal/app may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/app
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg
        cmd:
          list-mode: lax
          files: ["${base-path}/cmd/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: cmd may import only the layers below it
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/cmd
            - github.com/d3store/d3store/internal/app
            - github.com/d3store/d3store/internal/base
            - github.com/d3store/d3store/internal/network
            - github.com/d3store/d3store/pkg
        no-network:
          list-mode: lax
          files: ["${base-path}/pkg/meta/internal/state/**", "${base-path}/pkg/datanode/internal/store/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/internal/network
              desc: the state machine and the block store use no network
            - pkg: google.golang.org/grpc
              desc: the state machine and the block store use no network
            - pkg: net
              desc: the state machine and the block store use no network
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gocognit:
      min-complexity: 30
    gosec:
      excludes:
        - G104 # errcheck's job
        - G115 # every conversion between a Go int and a protobuf field
        - G304 # opening the files that the user names is the job
        - G404 # placement and jitter want seeded, repeatable numbers
        - G602 # cannot follow bounds that are checked elsewhere
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
    rules:
      - path: _test\.go$
        linters: [gosec]
      # Where a failed Close would lose data, it is called and checked in line.
      - linters: [errcheck]
        source: ^\s*defer .*\.Close\(\)$

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

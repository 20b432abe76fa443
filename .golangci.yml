version: "2"

run:
  timeout: 10m
  allow-parallel-runners: true
  build-tags: [browser, debian, docker, history, long, netns]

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
    # Imports run one way. Each rule shuts out this module, then lets in the
    # package itself, internal/ and what the package is built on.
    depguard:
      rules:
        codec:
          list-mode: lax
          files: ["${base-path}/pkg/codec/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/codec may import only internal/
          allow:
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/codec
        placement:
          list-mode: lax
          files: ["${base-path}/pkg/placement/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/placement may import only pkg/codec and internal/
          allow:
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
        repair:
          list-mode: lax
          files: ["${base-path}/pkg/repair/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/repair may import only pkg/codec, pkg/placement and internal/
          allow:
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        api:
          list-mode: lax
          files: ["${base-path}/api/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: api may import only internal/
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/
        datanode:
          list-mode: lax
          files: ["${base-path}/pkg/datanode/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/datanode may import only api, pkg/codec and internal/
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/datanode
        meta:
          list-mode: lax
          files: ["${base-path}/pkg/meta/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/meta may import only api, pkg/codec, pkg/placement, pkg/repair and internal/
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/meta
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        client:
          list-mode: lax
          files: ["${base-path}/pkg/client/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/client may import only api, pkg/codec, pkg/placement, pkg/repair and internal/
          allow:
            - github.com/d3store/d3store/api
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/client
            - github.com/d3store/d3store/pkg/codec
            - github.com/d3store/d3store/pkg/placement
            - github.com/d3store/d3store/pkg/repair
        s3:
          list-mode: lax
          files: ["${base-path}/pkg/s3/**", "!$test"]
          deny:
            - pkg: github.com/d3store/d3store/
              desc: pkg/s3 may import only pkg/client and internal/
          allow:
            - github.com/d3store/d3store/internal/
            - github.com/d3store/d3store/pkg/client
            - github.com/d3store/d3store/pkg/s3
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

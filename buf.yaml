version: v2
modules:
  - path: .
    excludes:
      - .tools
      - internal/compat/testdata
      - tools
breaking:
  use:
    - FILE

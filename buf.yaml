version: v2
modules:
  - path: control/api/proto
lint:
  use: [STANDARD]
breaking:
  use: [FILE]

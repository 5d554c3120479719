version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/waymark-net/waymark
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/waymark-net/waymark

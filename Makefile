# `make demo` and `make test` each set up what they need. Everything else is for working on Waymark.

GO    ?= go
TOOLS := $(CURDIR)/.tools
# Evaluated in each recipe, because an earlier one may have just installed DPDK.
TAGS   = $$(scripts/dpdk.sh tag)

GOLANGCI_LINT      := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
BUF                := github.com/bufbuild/buf/cmd/buf@v1.76.0
PROTOC_GEN_GO      := google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
PROTOC_GEN_GO_GRPC := google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2

GENERATED := crypto/kernel_amd64.s control/api/v1 docs/drop-reasons.md
FUZZ_TIME ?= 20s

.PHONY: build demo bench test unit lint generate check-generated fuzz dpdk clean
.NOTPARALLEL:

build:
	@$(GO) build -tags "$(TAGS)" -o bin/waymark ./cmd/waymark

demo: dpdk build
	@bin/waymark demo

bench: dpdk build
	@bin/waymark bench --compare

test: dpdk unit lint check-generated

# The race detector needs cgo, so the portable build gets a run of its own.
unit:
	$(GO) test -race -tags "$(TAGS)" ./...
	CGO_ENABLED=0 $(GO) test ./cmd/... ./lab/...

lint: $(TOOLS)/$(GOLANGCI_LINT) $(TOOLS)/$(BUF)
	$(GO) vet ./...
	$(GO) vet -tags "$(TAGS)" ./...
	$(GO) vet -tags purego ./crypto/... ./dataplane/...
	$(GO) vet -C crypto/_asm ./...
	$(TOOLS)/golangci-lint run
	$(TOOLS)/golangci-lint run --build-tags "$(TAGS)"
	cd crypto/_asm && $(TOOLS)/golangci-lint run
	$(TOOLS)/buf lint
	$(TOOLS)/buf format --diff --exit-code

generate: $(TOOLS)/$(BUF) $(TOOLS)/$(PROTOC_GEN_GO) $(TOOLS)/$(PROTOC_GEN_GO_GRPC)
	PATH="$(TOOLS):$$PATH" buf generate
	$(GO) generate ./...

check-generated:
	@before=$$(find $(GENERATED) -type f | sort | xargs cksum) && $(MAKE) --no-print-directory generate && \
	if [ "$$before" != "$$(find $(GENERATED) -type f | sort | xargs cksum)" ]; then \
		echo "Generated files were out of date, and have been rewritten. Commit them." >&2; exit 1; \
	fi
	$(GO) mod tidy -diff

fuzz:
	@for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			$(GO) test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZ_TIME) $$package || exit 1; \
		done; \
	done

dpdk:
	@scripts/dpdk.sh install

# The target is a stamp for one version of a tool. Without inlining and debug data, it builds sooner.
$(TOOLS)/%:
	GOBIN=$(TOOLS) CGO_ENABLED=0 $(GO) install -gcflags='all=-l -dwarf=false' -ldflags='-s -w' $*
	@mkdir -p $(@D) && touch $@

clean:
	rm -rf bin $(TOOLS)

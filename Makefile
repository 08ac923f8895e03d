# Tests that need real olsrd find it through OLSRD, the folder it was built in.
# Without it they skip, and the summary at the end of each run lists them.

ifeq ($(shell command -v go),)
$(error Go is not on PATH: get Go $(shell sed -n 's/^go //p' go.mod) or later from https://go.dev/dl/. With sudo, use: sudo env PATH="$$PATH" make)
endif

LINT_VERSION := 2.15.0
GOBIN := $(shell go env GOPATH)/bin
LINT := $(GOBIN)/golangci-lint
NFPM_VERSION := 2.45.2
NFPM := $(GOBIN)/nfpm
# The programs are built without cgo. Whatever else can do without shares their compiled packages.
NO_CGO := CGO_ENABLED=0
GOTEST := go run gotest.tools/gotestsum@v1.13.0 --format pkgname --format-hide-empty-pkg --

# Debian packages, each after a command that it brings.
LAB_NEEDS := ip:iproute2 ovs-vswitchd:openvswitch-switch nft:nftables ping:iputils-ping
TEST_NEEDS := $(LAB_NEEDS) ethtool:ethtool babeld:babeld tshark:tshark gcc:gcc nc:netcat-openbsd osken-manager:python3-os-ken bird:bird2 vtysh:frr chromium:chromium promtool:prometheus
VM_NEEDS := $(LAB_NEEDS) qemu-system-x86_64:qemu-system-x86 busybox:busybox-static depmod:kmod iw:iw ethtool:ethtool
PACKAGE_NEEDS := $(LAB_NEEDS) systemd-nspawn:systemd-container debootstrap:debootstrap git:git
BENCH_NEEDS := $(LAB_NEEDS) babeld:babeld qemu-mipsel:qemu-user xz:xz-utils

# The race detector needs cgo and a 64-bit machine.
RACE = $(shell [ "$$(go env CGO_ENABLED)" = 1 ] && [ "$$(getconf LONG_BIT)" = 64 ] && echo -race)
# Labs need root, or a user namespace in its place.
AS_ROOT = $(shell [ "$$(id -u)" != 0 ] && unshare -r true 2>/dev/null && echo "-exec 'unshare -r'")
LAB_ENV := OLSDN_BIN=$(CURDIR)/bin
# Labs mostly wait, so many run at once within a package. Packages take turns,
# since some measure throughput.
LAB_FLAGS = $(AS_ROOT) -count=1 -p 1 -parallel 16

.NOTPARALLEL:
.PHONY: build cross lint test test-tools test-unit test-labs test-vm test-packages dist nfpm openwrt-root demo fuzz bench chaos soak study clean

build:
	$(NO_CGO) go build -o bin/ ./cmd/...

cross:
	$(NO_CGO) GOOS=linux GOARCH=mipsle GOMIPS=softfloat go build -o bin/mipsle/ ./cmd/...

lint:
	@$(LINT) version 2>/dev/null | grep -qF ' $(LINT_VERSION) ' || \
		$(NO_CGO) GOBIN=$(GOBIN) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)
	$(NO_CGO) $(LINT) run ./...
	$(NO_CGO) go vet -tags bench,vm,packages ./...

test: test-tools lint build cross test-unit test-labs

test-tools:
	@scripts/need $(TEST_NEEDS)

test-unit: build test-tools
	$(LAB_ENV) $(GOTEST) $(AS_ROOT) $(RACE) -parallel 16 $$(go list ./... | grep -v /tests/)

test-labs: build test-tools
	$(NO_CGO) $(LAB_ENV) $(GOTEST) $(LAB_FLAGS) -timeout 20m ./tests/...

# What needs another kernel, under Debian's in QEMU. See docs/vm.md.
VM_TEST = $(LAB_ENV) $(GOTEST) -exec $(CURDIR)/tests/vm/run -tags vm -count=1 -p 1 -parallel 2 -timeout 1h
VM_TIMED := AdHoc|RadioReadingsAnd|TunnelsComeOnly|MarksAndQueues|TestStream$$|UnderNetem
test-vm: build
	@scripts/need $(VM_NEEDS)
	VM_CLOCK=real $(VM_TEST) -skip '$(VM_TIMED)|FirstTakeover|ForwardingRate' ./internal/smartgw ./tests/vm
	VM_CLOCK=real $(VM_TEST) -run 'Sgwdynspeed|KernelDatapath|ClockJumps' ./tests/plugins ./tests/steering ./tests/faults
	$(VM_TEST) -run FirstTakeover ./tests/vm
	OLSDN_KERNEL_DATAPATH=1 $(VM_TEST) -run '$(VM_TIMED)' ./tests/vm ./tests/trust ./tests/priority ./tests/multicast ./tests/cluster
	OLSDN_KERNEL_DATAPATH=1 $(VM_TEST) -run 'TwoGateways/(plain|with_legacy)' ./tests/steering
	$(subst pkgname,standard-verbose,$(VM_TEST)) -run ForwardingRate ./tests/vm

# Static binaries, and packages for Debian and OpenWrt. See docs/packages.md.
ARCHES := amd64 arm64 armv7 mips mipsle
dist: build nfpm
	NFPM=$(NFPM) packaging/dist dist $(ARCHES)

nfpm:
	@go version -m $(NFPM) 2>/dev/null | grep -qw 'v$(NFPM_VERSION)' || \
		$(NO_CGO) GOBIN=$(GOBIN) go install github.com/goreleaser/nfpm/v2/cmd/nfpm@v$(NFPM_VERSION)

# The packages under systemd in a container, and go install. It needs root.
test-packages: build nfpm
	@scripts/need $(PACKAGE_NEEDS)
	$(LAB_ENV) NFPM=$(NFPM) go test -tags packages -count=1 -timeout 30m -v -run '$(RUN)' ./tests/packages

# What to copy to an OpenWrt router. See docs/openwrt.md.
ARCH := mipsle
openwrt-root:
	$(NO_CGO) GOOS=linux GOARCH=$(ARCH) GOMIPS=softfloat go build -trimpath -ldflags '-s -w' -o bin/openwrt-$(ARCH)/ ./cmd/olsdnd
	configs/openwrt/layout bin/openwrt-$(ARCH)/olsdnd dist/openwrt-$(ARCH)

demo: build
	@scripts/need $(LAB_NEEDS)
	bin/olsdn demo $(if $(filter-out 0,$(STAY)),--stay)

# Each fuzz target in turn. Some, for longer: make fuzz RUN=olsr/wire FUZZTIME=10m. See docs/limits.md.
FUZZTIME := 10s
fuzz:
	@scripts/fuzz '$(FUZZTIME)' '$(RUN)'

# One row alone: make bench RUN=ColdStart. See docs/performance.md.
bench: build
	@scripts/need $(BENCH_NEEDS)
	$(LAB_ENV) go test $(AS_ROOT) -tags bench -count=1 -timeout 2h -v -run '$(RUN)' ./tests/bench; table=$$?; \
	$(LAB_ENV) go test $(AS_ROOT) -tags bench -count=1 -timeout 2h -v -p 1 -parallel 1 -run 'TestBench.*$(RUN)' $$(go list -tags bench ./tests/... | grep -v /bench) ./internal/store && exit $$table

# Random faults in a mixed mesh. Replay a failure with SEED=n RUNS=1. See docs/reliability.md.
RUNS := 10
chaos: build
	@scripts/need $(LAB_NEEDS)
	$(LAB_ENV) SEED=$(SEED) RUNS=$(RUNS) go test $(AS_ROOT) -tags bench -count=1 -timeout 0 -v -run 'TestLongChaos|TestAMonth' ./tests/faults ./internal/sim

SOAK := 1h
soak: build
	@scripts/need $(LAB_NEEDS)
	$(LAB_ENV) SEED=$(SEED) SOAK=$(SOAK) go test $(AS_ROOT) -tags bench -count=1 -timeout 0 -v -run TestSoak ./tests/faults

# What a partly upgraded mesh carries, in the simulator. See docs/planning.md.
study:
	go test -tags bench -count=1 -timeout 30m -v -run 'Study/$(RUN)' ./tests/planning

clean:
	rm -rf bin dist

CARGO ?= cargo
PYTHON ?= python3
PREFIX ?= /usr/local
LIBDIR ?= lib

# Any of these paths may have spaces, which abspath would split.
TARGET := $(shell realpath -ms "$(or $(CARGO_TARGET_DIR),target)")
LIB := $(TARGET)/release
SHIPPED := $(TARGET)/shipped
DIST_DIR ?= $(TARGET)
DIST := libsq-$(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)-$(shell uname -m)-linux
DEMO := $(subst $() ,\ ,$(TARGET))/market_data
WARNINGS := -Wall -Wextra -Wpedantic -Werror

.PHONY: all library shipped demo install dist header abi compat bench bench-plugins soak fuzz mutants
.PHONY: relay install-relay test-relay bench-relay

# The libraries as cargo makes them, and sqctl. Its compressors are built by the `cc` that rustc links
# with, since their build scripts cannot take a CC of shell words.
all:
	env -u CC $(CARGO) build --locked --release

library:
	$(CARGO) build --locked --release -p seqlock-queue

# The libraries as they are installed.
shipped:
	packaging/build.sh "$(SHIPPED)"

# FEED=<ITCH file> replays a file. PROCESSES=1 runs the readers as processes.
demo: library $(DEMO)
	@$(DEMO) $(if $(PROCESSES),--processes) $(if $(FEED),"$(FEED)")

$(DEMO): $(wildcard cpp_examples/market_data/*) include/sq.h | library
	$(CXX) -std=c++17 -O2 $(WARNINGS) -pthread -Iinclude cpp_examples/market_data/main.cpp \
		-L"$(LIB)" -Wl,-rpath,"$(LIB)" -lsq -o "$@"

install: all shipped
	packaging/install.sh "$(SHIPPED)" "$(LIB)/sqctl" "$(DESTDIR)$(PREFIX)" "$(LIBDIR)"
	@$(if $(DESTDIR),,echo "To load libsq.so.0, run ldconfig as root if $(PREFIX)/$(LIBDIR) is a system folder, or else use LD_LIBRARY_PATH or an rpath.")

dist: all shipped
	rm -rf "$(TARGET)/$(DIST)"
	packaging/install.sh "$(SHIPPED)" "$(LIB)/sqctl" "$(TARGET)/$(DIST)" lib
	tar -C "$(TARGET)" --owner=0 --group=0 -czf "$(DIST_DIR)/$(DIST).tar.gz" $(DIST)
	@echo "$(DIST_DIR)/$(DIST).tar.gz"

# sqrelay is a workspace of its own, which needs the packages in docs/relay.md.
RELAY = --locked --profile release --manifest-path tools/sqrelay/Cargo.toml --target-dir "$(TARGET)/relay"

relay:
	$(CARGO) build $(RELAY)
	install -Dm755 "$(TARGET)/relay/release/sqrelay" "$(LIB)/sqrelay"

install-relay: relay
	install -Dm755 "$(LIB)/sqrelay" "$(DESTDIR)$(PREFIX)/bin/sqrelay"

test-relay:
	$(CARGO) test $(RELAY)

bench-relay:
	$(CARGO) bench $(RELAY) --bench versus_aeron -- $(ARGS)

# Refreshes include/sq.h from the Rust source.
header:
	SQ_REFRESH=1 $(CARGO) test --test header fresh

# Adds new functions and constants to the ABI baseline.
abi: shipped
	packaging/abi.sh record "$(SHIPPED)/libsq.so"

# Holds this tree to every release in tests/release/commits.txt.
compat:
	tests/release/check.sh

# The Rust contestants are built as a user's program is, without the flags in .cargo/config.toml.
BUILD_COMPARE = RUSTFLAGS= $(CARGO) build --locked --release --target-dir $(TARGET)/bench -p sq-compare

# RIGTORP=<checkout> adds the original Seqlock. ARGS go to the benchmark: try ARGS=--help.
bench: bench-plugins
	$(BUILD_COMPARE) --features peers || $(BUILD_COMPARE)
	@$(TARGET)/bench/release/sq-compare $(TARGET)/bench $(ARGS)
	@$(if $(ARGS),,$(CARGO) bench -q --locked --bench waking | tee -a $(TARGET)/bench/results.md)
	@$(if $(ARGS),,$(PYTHON) benches/python_batch.py | tee -a $(TARGET)/bench/results.md)
	@$(if $(ARGS),,cp $(TARGET)/bench/*.svg docs && \
		cp -v $(TARGET)/bench/results.md docs/$$($(TARGET)/bench/release/sq-compare $(TARGET)/bench --page))

bench-plugins: shipped
	mkdir -p $(TARGET)/bench
	$(MAKE) -s -j2 -C benches/compare/cpp ROOT=$(CURDIR) LIB=$(SHIPPED) OUT=$(TARGET)/bench \
		RIGTORP=$(abspath $(RIGTORP))

soak:
	SQ_KILLS=1000 $(CARGO) test --test crash

fuzz:
	SQ_FUZZ_CASES=300000 $(CARGO) test --test scribble

mutants:
	$(PYTHON) scripts/mutants.py

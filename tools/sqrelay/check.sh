#!/usr/bin/env bash
# Lints, builds and tests sqrelay. It needs the packages in docs/relay.md, with CMake 3.30 or later
# first on PATH, and iproute2 for the tests between network namespaces.
set -euo pipefail
cd "$(dirname "$0")/../.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
manifest=(--manifest-path tools/sqrelay/Cargo.toml)

cargo fmt "${manifest[@]}" --check
# One profile and one folder for every step, so that Aeron is built once.
make relay
cargo clippy "${manifest[@]}" --locked --release --target-dir "$target/relay" --all-targets -- -D warnings
make test-relay

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
make install-relay DESTDIR="$stage" PREFIX=/usr
"$stage/usr/bin/sqrelay" --version

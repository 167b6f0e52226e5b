#!/usr/bin/env bash
# build.sh OUT: builds the libraries as they are shipped, into the folder OUT.
#
# Cargo's own libsq.so has no SONAME, and its libsq.a exports the Rust standard library, which would
# collide with any other Rust static library. Here both come from one object whose only global
# symbols are sq_*. OUT/static-libs lists the system libraries that a static link needs.
set -euo pipefail
mkdir -p "$1" && out=$(realpath "$1")
target=${CARGO_TARGET_DIR:+$(realpath -m "$CARGO_TARGET_DIR")}
cd "$(dirname "$0")/.."
target=${target:-$PWD/target} tool=$PWD/packaging/tool.sh
work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT
version=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)

"$tool" "${CARGO:-cargo}" rustc --locked --color never --target-dir "$target" --profile dist \
  -p seqlock-queue --lib --crate-type staticlib -- --print native-static-libs 2>&1 | tee "$work/log" >&2
mapfile -t exports < <(nm -g --defined-only "$target/dist/libsq.a" 2>/dev/null | awk '$2 ~ /^[TR]$/ && $3 ~ /^sq_/ { print $3 }')

cd "$work"
sed -n 's/^note: native-static-libs: //p' log | sed 's/-lgcc_s //' >static-libs # The compiler adds its own.
ld -r --gc-sections --force-group-allocation "${exports[@]/#/--undefined=}" "$target/dist/libsq.a" -o sq.o
objcopy --strip-debug --strip-unneeded --remove-section=.llvmbc --remove-section=.llvmcmd \
  --wildcard --keep-global-symbol='sq_*' sq.o
ar rcsD libsq.a sq.o
echo 'SQ_0 { global: sq_*; local: *; };' >exports.map
read -ra system <static-libs
"$tool" "${CC:-cc}" -shared sq.o -o "libsq.so.$version" -Wl,-soname,libsq.so.0,--version-script=exports.map \
  -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed "${system[@]}"

# An unchanged file keeps its time, so that nothing is linked again.
for file in libsq.a "libsq.so.$version" static-libs; do
  cmp -s "$file" "$out/$file" || install -m "$(stat -c %a "$file")" "$file" "$out/$file"
done
ln -sf "libsq.so.$version" "$out/libsq.so.0"
ln -sf libsq.so.0 "$out/libsq.so"

#!/usr/bin/env bash
# Builds libsq for aarch64 on an x86-64 Debian 12, checks its barriers, and runs the C and C++ tests
# under qemu. It needs:  apt-get install libllvm22 g++-aarch64-linux-gnu qemu-user
#
# With rustup's aarch64 target installed it uses that. Without, it unpacks Debian's rustc-web under
# target/, and builds the standard library from source. --build-only stops after the build.
set -euo pipefail
cd "$(dirname "$0")/.."
triple=aarch64-unknown-linux-gnu tools=aarch64-linux-gnu
out=$PWD/target/aarch64
build=(build --locked --release -p seqlock-queue --target "$triple" --target-dir "$out")
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$tools-gcc

if [[ -d $(rustc --print sysroot)/lib/rustlib/$triple ]]; then
  cargo "${build[@]}"
else
  rust=$out/rustc-web/usr
  if [[ ! -x $rust/bin/rustc ]]; then
    mkdir -p "$out/debs"
    mapfile -t runtime < <(apt-cache depends libstd-rust-web-dev | awk '$1 == "Depends:" && /libstd-rust-web/ { print $2 }')
    (cd "$out/debs" && apt-get -qq download rustc-web rust-web-src libstd-rust-web-dev "${runtime[@]}")
    for deb in "$out"/debs/*.deb; do dpkg -x "$deb" "$out/rustc-web"; done
  fi
  RUSTC=$rust/bin/rustc RUSTC_BOOTSTRAP=1 LD_LIBRARY_PATH=$rust/lib:$rust/lib/x86_64-linux-gnu \
    cargo "${build[@]}" -Zbuild-std
fi
libraries=$out/$triple/release
[[ ${1-} != --build-only ]] || exit 0

# Emulation on x86 keeps x86's order, so only the instructions can show that the fences are there.
# orders FILE FUNCTION PATTERN: each function whose name matches has these ordered accesses, in this order.
orders() {
  local found
  found=$($tools-objdump -dC --no-show-raw-insn "$1" | awk -v name="$2" '
    /^[0-9a-f]+ </ { if (on) print ""; on = $0 ~ name }
    on && $2 ~ /^(stlr|ldar|ldapr)$/ { printf "%s ", $2 }
    on && $2 == "dmb" { printf "dmb-%s ", $3 }
    on && match($0, /cas8_[a-z_]+/) { printf "%s ", substr($0, RSTART, RLENGTH) }')
  if [[ -z $found ]] || grep -qvE "$3" <<<"$found"; then
    printf '%s should match "%s", but has:\n%s\n' "$2" "$3" "$found" >&2 && exit 1
  fi
  echo "$2 $(head -1 <<<"$found")"
}
orders "$libraries/libsq.so" '<sq_enqueue>' '^stlr dmb-ish stlr stlr'
orders "$libraries/libsq.so" 'enqueue::enqueue(_between|_with_arena)?[>:]' '^stlr dmb-ish stlr stlr'
orders "$libraries/libsq.so" '<sq_read_next>' '^ldar dmb-ishld'
orders "$libraries/libsq.so" 'next::read_one[>:]' '^ldar dmb-ishld'
orders "$libraries/libsq.so" 'multi::enqueue[>:]' '^ldar ldar cas8_acq_rel stlr dmb-ish cas8_rel'
orders "$libraries/libsq.so" 'Handle>?::store_part>' 'dmb-ish stlr'
orders "$libraries/libsq.so" 'load_part>' 'ldar .*dmb-ishld'
orders "$libraries/libsq.so" '<sq_indexq_push>' 'ldar .*cas8_acq_rel .*stlr'

$tools-g++ -std=c++17 -O2 -Iinclude -x c++ -c -o "$out/inline.o" - <<'END'
#include <rigtorp/Seqlock.h>
#include <sq.hpp>
struct Tick { long words[7]; };
void inline_enqueue(sq::Queue<Tick> &queue, const Tick &tick) { queue.enqueue(tick); }
bool inline_read(sq::Reader<Tick> &reader, Tick &tick) { return reader.try_read(tick); }
void seqlock_store(rigtorp::Seqlock<Tick> &lock, const Tick &tick) { lock.store(tick); }
sq_status bytes_enqueue(sq::ByteQueue &queue, const char *data, size_t len) { return queue.enqueue(data, len); }
sq_status bytes_read(sq::ByteReader &reader, char *buf, size_t len) { return reader.read_next(buf, len); }
Tick seqlock_load(const rigtorp::Seqlock<Tick> &lock) { return lock.load(); }
END
orders "$out/inline.o" '<inline_enqueue' '^stlr dmb-ish stlr stlr'
orders "$out/inline.o" '<inline_read' '^ldar dmb-ishld'
orders "$out/inline.o" '<bytes_enqueue' '^stlr dmb-ish .*stlr stlr'
orders "$out/inline.o" '<bytes_read' '^ldar .*dmb-ishld'
orders "$out/inline.o" '<seqlock_store' '^dmb-ish stlr'
orders "$out/inline.o" '<seqlock_load' '^ldar .*dmb-ishld'

CC=$tools-gcc CXX=$tools-g++ SQ_ARCH=aarch64 SQ_LIB_DIR=$libraries SQ_RUNNER="qemu-aarch64 -L /usr/$tools" \
  cargo test --locked -p sq-c-tests

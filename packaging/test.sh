#!/usr/bin/env bash
# Tries every way to install and call libsq, from outside the checkout. It needs CMake, pkg-config,
# a JDK with JNA, and Go, and installs Python packages into a temporary environment.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d) name=sq-packaging-$$
trap 'rm -rf "$work" "/dev/shm/$name"' EXIT
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
step() { echo "-- $*"; }
quietly() { "$@" >"$work/log" 2>&1 || { cat "$work/log" >&2 && return 1; }; }
prints() { [[ $("${@:2}") == *"$1"* ]]; }
strict=(-O2 -Wall -Wextra -Wpedantic -Werror)
hello='1: world (lost 0)'
cd "$work"

step "make install, and then move the tree"
quietly make -C "$root" install PREFIX=/opt/sq DESTDIR="$work/staged"
[[ $(<log) != *ldconfig* ]]
mv staged/opt/sq moved
export PKG_CONFIG_PATH=$work/moved/lib/pkgconfig
cp -r "$root/packaging/consumer" .
cp "$root"/cpp_examples/*.c* "$root"/c_tests/{seqlock.cpp,blob.hpp,check.h} consumer
read -ra flags < <(pkg-config --cflags --libs sq)
cc "${strict[@]}" consumer/quickstart.c "${flags[@]}" -o quickstart
prints "$hello" env LD_LIBRARY_PATH=moved/lib ./quickstart
prints '[libsq.so.0]' readelf -d quickstart
prints sqctl moved/bin/sqctl --version

step "the shared library is small, exports only sq_*, cannot panic, and keeps its ABI"
strip moved/lib/libsq.so -o stripped.so
echo "stripped: $(stat -c %s stripped.so) bytes"
(($(stat -c %s stripped.so) < 400 * 1024))
[[ -z $(nm -D --defined-only stripped.so | awk '$2 != "A" && $3 !~ /^sq_/') ]]
# A panic would need all three, to print and then to unwind or abort.
[[ ! $(nm -D -u stripped.so) =~ \ (write|_Unwind|abort) ]]
"$root/packaging/abi.sh" check moved/lib/libsq.so
"$root/benches/budget/check.sh" moved/lib

step "the C and C++ tests pass against the installed libraries"
SQ_LIB_DIR=$work/moved/lib quietly cargo test --manifest-path "$root/Cargo.toml" -p sq-c-tests -- c_ hpp_mixed_o2

step "the static library links beside another Rust static library"
read -ra system < <(sed -n 's/^Libs.private: //p' moved/lib/pkgconfig/sq.pc)
grep -qF "\"${system[*]}\"" "$root/CMakeLists.txt"
echo '#[no_mangle] extern "C" fn other() -> bool { std::panic::catch_unwind(|| panic!()).is_err() }' >other.rs
rustc -O -Clto --edition 2021 --crate-type staticlib other.rs
echo '#include <sq.h>
_Bool other(void);
int main(void) { return !(other() && sq_shm_unlink("") == SQ_ERR_INVALID); }' >both.c
for order in "moved/lib/libsq.a libother.a" "libother.a moved/lib/libsq.a"; do
  read -ra archives <<<"$order"
  cc "${strict[@]}" -Imoved/include both.c "${archives[@]}" "${system[@]}" -o both
  quietly ./both
done

# consume BUILD OPTION...: builds and runs the user's project.
consume() {
  quietly cmake -S consumer -B "$@"
  quietly cmake --build "$1" -j2
  prints "$hello" "$1/shared"
  prints '0 crossed' "$1/static"
  "$1/headers_only"
}

step "find_package, on the tarball, with no Rust on the path"
quietly make -C "$root" dist DIST_DIR="$work"
tar xf libsq-*.tar.gz
PATH=$(dirname "$(command -v cmake)"):/usr/bin:/bin consume found -DCMAKE_PREFIX_PATH="$(echo "$work"/libsq-*/)"

# finds PREFIX VERSION OPTION...: whether find_package accepts the tree, and its files are there.
finds() {
  rm -rf probed
  cmake -S "$root/packaging/probe" -B probed -DCMAKE_PREFIX_PATH="$work/$1" -DWANTED="$2" "${@:3}"
}

step "find_package and pkg-config, through symbolic links"
mkdir -p merged split/prefix split/disk/lib
cp -a moved merged/usr
ln -s usr/lib merged/lib
ln -s ../disk/lib split/prefix/lib
quietly make -C "$root" install PREFIX="$work/split/prefix"
grep -q ldconfig log
for prefix in merged split/prefix; do
  quietly finds $prefix ''
  read -ra linked < <(pkg-config --cflags --libs $prefix/lib/pkgconfig/sq.pc)
  cc "${strict[@]}" consumer/quickstart.c "${linked[@]}" -o quickstart
done
mv merged/usr/lib split/disk/later
ln -s ../../split/disk/later merged/usr/lib
quietly finds merged/usr ''

step "find_package keeps to versions, ranges and the pointer size"
version=$(pkg-config --modversion sq)
refuses() { [[ $(finds moved "$@" 2>&1 || true) == *'considered but not accepted'* ]]; }
for wanted in 0.0.1 "$version;EXACT" "0.0.1...$version" "$version...<999"; do
  quietly finds moved "$wanted" -DCMAKE_SIZEOF_VOID_P=8
done
for wanted in 999 '0.0.1;EXACT' 0.0.1...0.0.9 "0.0.1...<$version" 998...999; do
  refuses "$wanted"
done
refuses '' -DCMAKE_SIZEOF_VOID_P=4

# A repository of the working tree as it is, committed or not.
git -C "$root" ls-files -z --cached --others --exclude-standard | tar -cC "$root" --null -T - --ignore-failed-read |
  tar x --one-top-level=repository
git -C repository init -qb main
git -C repository add -A
git -C repository -c user.name=test -c user.email=test@example.invalid commit -qm snapshot
url=file://$work/repository
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target} # Spares building cbindgen again.

step "add_subdirectory, FetchContent, and cmake --install"
consume added -DSQ_SOURCE="$work/repository" -DSQ_CARGO_TARGET_DIR="$CARGO_TARGET_DIR"
consume fetched -DSQ_URL="$url" -DSQ_CARGO_TARGET_DIR="$CARGO_TARGET_DIR"
quietly cmake -S repository -B top -DSQ_CARGO_TARGET_DIR="$CARGO_TARGET_DIR" -DCMAKE_INSTALL_LIBDIR=lib/multiarch
quietly cmake --build top
quietly cmake --install top --prefix "$work/by-cmake"
grep -q ldconfig log
[[ -f $(pkg-config --variable=includedir by-cmake/lib/multiarch/pkgconfig/sq.pc)/sq.hpp ]]

step "tools of several words, and paths with spaces"
mkdir 'my tools'
cat >'my tools/launch' <<END
#!/bin/sh
echo "\$*" >>"$work/launched" && exec "\$@"
END
chmod +x 'my tools/launch'
launch="'$work/my tools/launch'"
# launched PATTERN...: each was run through the launcher since the last look.
launched() {
  for pattern; do grep -q -- "$pattern" launched; done
  rm launched
}
ln -s "$CARGO_TARGET_DIR" 'my target'
quietly make -C "$root" install dist demo CC="$launch cc -g" CXX="$launch c++ -g" CARGO="$launch cargo -q" \
  CARGO_TARGET_DIR="$work/my target" PREFIX="$work/my prefix" LIBDIR='my lib' DIST_DIR="$work/my tools" \
  -W include/sq.h
rm 'my target/market_data' # Its rpath ends with this test.
launched '^cc -g -shared' '^c++ -g' '^cargo -q rustc' '^cargo -q build'
quietly finds 'my prefix/my lib/cmake' ''
PKG_CONFIG_PATH="$work/my prefix/my lib/pkgconfig" pkg-config --cflags --libs sq |
  xargs cc "${strict[@]}" consumer/quickstart.c -o quickstart
CC="$launch cc" quietly "$root/benches/budget/check.sh" 'my prefix/my lib'
launched calls.c
ln -s "$(command -v cc)" 'my tools/cc'
CC="$work/my tools/cc" quietly "$root/packaging/build.sh" 'my libraries'
ln -s repository 'my source'
quietly cmake -S 'my source' -B 'my build' -DCMAKE_C_COMPILER="$work/my tools/launch;cc;-g" \
  -DSQ_CARGO:STRING="$work/my tools/launch;cargo" -DSQ_CARGO_TARGET_DIR="$work/my target"
quietly cmake --build 'my build'
quietly cmake --install 'my build' --prefix "$work/my other prefix"
launched '^cc -g -shared' '^cargo rustc' '^cargo build'

step "cargo package, and a Rust program that depends on the git URL"
quietly cargo package --manifest-path repository/Cargo.toml -p seqlock-queue
quietly cargo new --vcs none user
echo "seqlock-queue = { git = \"$url\" }" >>user/Cargo.toml
awk '/^```$/ { on = 0 } on; /^```rust$/ { on = 1 }' "$root/docs/languages.md" >user/src/main.rs
prints hello cargo run -q --manifest-path user/Cargo.toml

step "Python, from the source tree, a wheel and the git URL"
python3 -m venv venv
pip() { quietly venv/bin/pip "$@"; }
bare='import sys, seqlock_queue as sq; sq.Queue(8, 1).enqueue(b"x"); assert "numpy" not in sys.modules'
awk '/^```$/ { on = 0 } on; /^```python$/ { on = 1 }' "$root/README.md" >readme.py
grep -q seqlock_queue readme.py
pip wheel --no-deps -w wheels ./repository
[[ $(echo wheels/*) == wheels/seqlock_queue-*-cp310-abi3-*.whl ]]
for source in ./repository "git+$url" wheels/*.whl; do
  pip uninstall -y seqlock-queue
  pip install "$source"
  venv/bin/python -c "$bare"
  venv/bin/python readme.py
done
pip install pytest numpy 'mypy==2.5.*'
venv/bin/python -m pytest -q -p no:cacheprovider "$root/bindings/python/tests"

step "Python, Java and Go each read a C++ producer"
export LD_LIBRARY_PATH=$work/moved/lib
jna=${JNA_JAR:-/usr/share/java/jna.jar}
c++ -std=c++17 "${strict[@]}" consumer/tick_producer.cpp "${flags[@]}" -o tick_producer
javac -Xlint:all,-path -Werror -cp "$jna" -d classes "$root/bindings/java/ReadTicks.java"
cp -r "$root/bindings/go" go
(cd go && [[ -z $(gofmt -l .) ]] && go vet . && go build -o read_ticks .)
reads() {
  ./tick_producer "$name" 1000 &
  prints 'read 1000 ticks, lost 0, volume 500500, last ACME at 110.00' timeout 60 "$@" "$name"
  wait $!
  moved/bin/sqctl rm "$name"
}
reads venv/bin/python "$root/bindings/python/examples/read_ticks.py"
reads java -cp "$jna:classes" ReadTicks
reads go/read_ticks

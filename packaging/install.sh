#!/usr/bin/env bash
# install.sh LIBRARIES SQCTL PREFIX LIBDIR: installs what build.sh made. LIBDIR is relative to PREFIX.
# No file records the prefix, so the tree can be moved.
set -euo pipefail
libraries=$1 sqctl=$2 prefix=$3 libdir=$4
[[ $libdir != /* ]] || { echo "LIBDIR must be relative to the prefix, not $libdir" >&2 && exit 1; }
root=$(dirname "$(realpath "$0")")/..
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml")
umask 022

(cd "$root" && find include -type f) | while read -r header; do
  install -Dm644 "$root/$header" "$prefix/$header"
done
install -Dm755 "$sqctl" "$prefix/bin/sqctl"
install -Dm644 -t "$prefix/share/doc/libsq" "$root"/{README.md,LICENSE-MIT,LICENSE-APACHE}
install -Dm644 -t "$prefix/share/doc/libsq/docs" "$root"/docs/*
install -Dm644 -t "$prefix/$libdir" "$libraries/libsq.a"
install -Dm755 -t "$prefix/$libdir" "$libraries/libsq.so.$version"
cp -Pf "$libraries"/libsq.so{,.0} "$prefix/$libdir"

install -Dm644 -t "$prefix/$libdir/cmake/sq" "$root/packaging/sq-targets.cmake"
mkdir -p "$prefix/$libdir/pkgconfig"
# The way back to the prefix, from where the library folder really is: it may be a link.
up=$(realpath --relative-to="$prefix/$libdir" "$prefix" | sed 's/[&|\\]/\\&/g')
for file in pkgconfig/sq.pc cmake/sq/sq-config.cmake cmake/sq/sq-config-version.cmake; do
  sed "s|@VERSION@|$version|; s|@STATIC_LIBS@|$(cat "$libraries/static-libs")|; s|@UP@|$up|" \
    "$root/packaging/$(basename $file).in" >"$prefix/$libdir/$file"
done

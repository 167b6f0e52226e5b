#!/usr/bin/env bash
# tool.sh TOOL ARGUMENT...: runs a tool such as $CC. That is either one program, whose path may have
# spaces, or shell words, as it is for make: `ccache gcc`, `"/my tools/gcc" -m64`.
if command -v -- "$1" >/dev/null; then exec "$@"; fi
exec sh -c "$1"' "$@"' sh "${@:2}"

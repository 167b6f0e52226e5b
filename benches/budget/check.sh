#!/usr/bin/env bash
# check.sh LIBRARY_DIRECTORY: holds the hot calls to their budgets of instructions, and of locked
# ones, as callgrind counts them on x86-64. The counts do not depend on the machine's load.
set -euo pipefail
here=$(dirname "$(realpath "$0")") libraries=$(realpath "$1")
work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT
"$here/../../packaging/tool.sh" "${CC:-cc}" -O2 -Wall -Wextra -Wpedantic -Werror -I"$here/../../include" "$here/calls.c" \
  -L"$libraries" -lsq -Wl,-rpath,"$libraries" -o "$work/calls"

# Without AVX2, long messages take the SSE2 loop.
long=55 && grep -qw avx2 /proc/cpuinfo || long=120
failed=0
while read -r call size flags budget locked_budget; do
  valgrind -q --tool=callgrind --collect-bus=yes --toggle-collect="$call" \
    --callgrind-out-file="$work/counts" "$work/calls" "$size" "$flags"
  read -r count locked < <(awk '/^totals:/ { printf "%.0f %.0f\n", $2 / 1000, $3 / 1000 }' "$work/counts")
  verdict=ok
  ((count > 0 && count <= budget && locked <= locked_budget)) || verdict=OVER failed=1
  printf '%-12s %4s B, flags %s: %3s of %3s instructions, %s of %s locked: %s\n' \
    "$call" "$size" "$flags" "$count" "$budget" "$locked" "$locked_budget" $verdict
done <<END
sq_enqueue 8 1 34 0
sq_enqueue 56 1 42 0
sq_enqueue 256 1 $long 0
sq_enqueue 44 0 62 0
sq_enqueue 56 9 90 2
sq_read_next 8 1 35 0
sq_read_next 56 1 43 0
sq_read_next 256 1 $long 0
sq_read_next 44 0 70 0
END
exit $failed

#!/bin/sh
# Shows that the campaign can fail: plants each bug in a temporary copy of the source, and runs
# seeds on it until one fails. Exits 0 only if every bug was caught.
#
# Usage: tests/campaign/plant.sh [PATCH...]     by default, all of tests/campaign/planted/
# RUNNER is a command to run each seed under, such as `nice`.
set -eu

root=$(cd "$(dirname "$0")/../.." && pwd)
cargo=${CARGO:-cargo}
[ $# -gt 0 ] || set -- "$root"/tests/campaign/planted/*.patch

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
trap 'exit 130' INT TERM
(cd "$root" && tar -cf - Cargo.toml Cargo.lock crates proto tests) | tar -xf - -C "$copy"
# The dependencies are the same, so they need not be compiled again.
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/target}"
export RDFS_CAMPAIGN_FAULTS="${RDFS_CAMPAIGN_FAULTS:-20}"
export RDFS_TEST_BINARY="$copy/rdfs"

status=0
for bug in "$@"; do
  name=$(basename "$bug" .patch)
  patch -s -p1 -d "$copy" <"$bug"
  campaign=$(cd "$copy" && "$cargo" test -p rdfs --test campaign --no-run --message-format=json-render-diagnostics |
    sed -n 's/.*"executable":"\([^"]*campaign-[^"]*\)".*/\1/p' | tail -n1)
  [ -n "$campaign" ]
  # Another build may replace the binary in the target directory.
  cp "$CARGO_TARGET_DIR/debug/rdfs" "$copy/rdfs"
  verdict=""
  for seed in 1 2 3 4 5 6 7 8 9 10; do
    if ! RDFS_CAMPAIGN_SEEDS=$seed ${RUNNER:-} "$campaign" --nocapture >"$copy/log" 2>&1; then
      grep -q "^seed $seed failed" "$copy/log" || { cat "$copy/log" >&2; exit 1; }
      verdict="caught by seed $seed: $(grep -m1 -A1 'panicked at' "$copy/log" | tail -n1 | cut -c1-300)"
      break
    fi
  done
  [ -n "$verdict" ] || { verdict="NOT caught by 10 seeds" status=1; }
  echo "$name: $verdict"
  patch -s -R -p1 -d "$copy" <"$bug"
done
exit "$status"

#!/bin/sh
# Puts a static Linux binary at dist/rdfs: the one that RDFS_BINARY names, or else a new build.
set -eu

binary=${RDFS_BINARY:+$(realpath "$RDFS_BINARY")}
cd "$(dirname "$0")/.."

if [ -z "$binary" ]; then
    if [ "$(uname -s)" != Linux ]; then
        echo "$0: a static binary is built on Linux (elsewhere, let \`docker compose build\` compile it)" >&2
        exit 1
    fi
    # With an explicit target, the flag spares build scripts and macros, which cannot be static.
    target=$(rustc --print host-tuple)
    RUSTFLAGS="-C target-feature=+crt-static" cargo build --release --locked --target "$target"
    binary=${CARGO_TARGET_DIR:-target}/$target/release/rdfs
fi

if ldd "$binary" 2>/dev/null | grep -q '=>'; then
    echo "$0: $binary needs shared libraries (unset RDFS_BINARY to build a static one)" >&2
    exit 1
fi
mkdir -p dist
install -m 755 "$binary" dist/rdfs.new
mv dist/rdfs.new dist/rdfs

#!/bin/sh
# Builds the image rdfs:local around a binary from this machine, without pulling any image.
set -eu

"$(dirname "$0")/static.sh"
cd "$(dirname "$0")/.."
docker build --file deploy/Dockerfile --target prebuilt --tag "${RDFS_IMAGE:-rdfs:local}" .

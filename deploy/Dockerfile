# An image with one static binary and nothing else, in two ways:
#
#   docker build -f deploy/Dockerfile -t rdfs:local .    compiles it on the rust image
#   deploy/image.sh                                      takes one built on this machine, and pulls nothing
#
# The classic builder runs every stage up to its target, so `prebuilt` stands before the rust image.
ARG RUST_IMAGE=rust:1.95

FROM scratch AS empty
WORKDIR /empty

FROM scratch AS base
# A new volume takes its owner from the directory that it covers.
COPY --from=empty --chown=65532:65532 /empty /data
COPY --from=empty --chown=65532:65532 /empty /tmp
USER 65532:65532
ENV PATH=/
WORKDIR /data
ENTRYPOINT ["/rdfs"]

FROM base AS prebuilt
# As a pattern, the binary may be absent when this stage is only passed through.
COPY LICENSE dist/rdf[s] /

FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
RUN deploy/static.sh

FROM base AS compiled
COPY --from=build /src/LICENSE /src/dist/rdfs /

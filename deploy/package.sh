#!/bin/sh
# Builds a static tarball and a Debian package in dist/. RDFS_BINARY names a static binary to pack.
set -eu
umask 022

"$(dirname "$0")/static.sh"
cd "$(dirname "$0")/.."
version=$(dist/rdfs --version | cut -d ' ' -f 2)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

name=rdfs-$version-$(uname -m)-linux
install -D -m 755 -s -t "$stage/$name" dist/rdfs
install -m 644 -t "$stage/$name" LICENSE deploy/rdfs.toml
install -D -m 644 -t "$stage/$name/systemd" deploy/systemd/*
cp -R docs deploy/prometheus "$stage/$name"
tar --create --gzip --owner=0 --group=0 --sort=name --file "dist/$name.tar.gz" --directory "$stage" "$name"
echo "dist/$name.tar.gz"

if ! command -v dpkg-deb >/dev/null; then
    echo "$0: the Debian package needs dpkg-deb (install dpkg)" >&2
    exit 1
fi
root=$stage/debian
install -D -m 755 -t "$root/usr/bin" "$stage/$name/rdfs"
install -D -m 644 -t "$root/etc/rdfs" deploy/rdfs.toml
install -D -m 644 deploy/systemd/rdfs.default "$root/etc/default/rdfs"
install -D -m 644 -t "$root/lib/systemd/system" deploy/systemd/*.service
install -D -m 644 LICENSE "$root/usr/share/doc/rdfs/copyright"
cp -R docs/. deploy/prometheus "$root/usr/share/doc/rdfs"
for completion in bash:bash-completion/completions/rdfs zsh:zsh/vendor-completions/_rdfs \
    fish:fish/vendor_completions.d/rdfs.fish; do
    dist/rdfs completions "${completion%:*}" >"$stage/completion"
    install -D -m 644 "$stage/completion" "$root/usr/share/${completion#*:}"
done

architecture=$(dpkg --print-architecture)
kib=$(du -sk "$root" | cut -f 1)
install -D -m 755 -t "$root/DEBIAN" deploy/debian/postinst deploy/debian/prerm
printf '%s\n' /etc/rdfs/rdfs.toml /etc/default/rdfs >"$root/DEBIAN/conffiles"
sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@KIB@/$kib/" \
    -e "s/@MAINTAINER@/${DEBFULLNAME:-rdfs} <${DEBEMAIL:-rdfs@localhost}>/" deploy/debian/control >"$root/DEBIAN/control"
dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/rdfs_${version}_$architecture.deb" >/dev/null
echo "dist/rdfs_${version}_$architecture.deb"

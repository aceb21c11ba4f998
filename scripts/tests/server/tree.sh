#!/bin/bash
# Prints the folder that holds a bare Debian server, and builds it first if the cache has none.
# The server will have no network, so what setup.sh installs goes into an apt repository on its own disk.
set -euo pipefail
cache=$1
here=$(dirname "$(realpath "$0")")

suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
offered="$(sed -n 's/^\(web_\|firewall_\)\?packages=(\(.*\))$/\2/p' "$here/../../../setup.sh" | xargs) postgresql"
tree=$cache/tree-$({ echo "$suite $offered" && cat "$0"; } | sha256sum | cut -c1-12)

build() {
  local mirror draft=$cache/tree-draft deb
  # shellcheck disable=SC2016 # apt fills these in.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $suite" "Label: Debian" | sed -n 1p)
  [ -n "$mirror" ] || { echo "apt knows no Debian mirror for $suite. Run apt-get update." && exit 1; }
  rm -rf "$cache"/tree-*
  # In a mount namespace, so that nothing stays mounted if this is interrupted.
  unshare --mount debootstrap --variant=minbase \
    --include=systemd,systemd-sysv,dbus,openssh-server,ca-certificates,pebble "$suite" "$draft" "$mirror"

  # shellcheck disable=SC2086 # A list of package names.
  chroot "$draft" sh -ec 'apt-get clean; apt-get update; apt-get install -y --download-only --no-install-recommends "$@"' - $offered
  # Apart, since it conflicts with ufw. Some providers' images come with it.
  chroot "$draft" apt-get install -y --download-only --no-install-recommends iptables-persistent
  mkdir "$draft/srv/debs"
  for deb in "$draft"/var/cache/apt/archives/*.deb; do
    local name=${deb##*/}
    dpkg-deb --field "$deb"
    printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n\n' "${name//%/_}" "$(stat -c %s "$deb")" "$(sha256sum <"$deb" | cut -c1-64)"
    mv "$deb" "$draft/srv/debs/${name//%/_}"
  done >"$draft/srv/debs/Packages"
  echo 'deb [trusted=yes] file:/srv/debs ./' >"$draft/etc/apt/sources.list"
  rm -rf "$draft"/var/lib/apt/lists/*
  echo 'nameserver 127.0.0.1' >"$draft/etc/resolv.conf"
  mv "$draft" "$tree"
}

exec 9>"$cache/lock"
flock 9
if [ ! -d "$tree" ]; then
  echo "Building a Debian $suite tree in $cache, which takes a few minutes (log: tree.log)" >&2
  trap 'tail "$cache/tree.log" >&3; rm -rf "$cache/tree-draft"' EXIT
  exec 3>&2
  build >"$cache/tree.log" 2>&1
  trap - EXIT
fi
echo "$tree"

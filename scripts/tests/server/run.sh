#!/bin/bash
# Tests setup.sh and the server commands against a real Debian server in a container. It needs root, Debian and the
# packages in packages.txt. `run.sh bash` gives a shell beside a bare server in place of running the tests.
#
# This script does what needs the network. container.sh does the rest, cut off in namespaces of its own.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
cd "$here/../../.."

fail() {
  echo "test:server: $1" >&2
  exit 1
}

[ "$(id -u)" = 0 ] || fail "This test boots a container, so it must run as root."
grep -qx ID=debian /etc/os-release || fail "This test runs on Debian only."
for tool in debootstrap git ip openssl ssh systemd-nspawn unshare; do
  command -v "$tool" >/dev/null || fail "$tool is missing. Run: xargs apt-get install -y < scripts/tests/server/packages.txt"
done
[ "$(node --version)" = "$(./task node --version)" ] || fail "This needs a newer Node. Run ./task test:server"

cache=${XDG_CACHE_HOME:-$HOME/.cache}/bothy/server-test
mkdir -p "$cache"
work=$(mktemp -d -t bothy-server-test.XXXXXX)
cgroups=()

clean_up() {
  # Every process, mount and network device of the test ends with its namespaces.
  for job in $(jobs -pr); do kill -KILL "$job" || true; done
  wait 2>/dev/null
  for cgroup in "${cgroups[@]}"; do
    for _ in $(seq 100); do
      if find "$cgroup" -depth -type d -exec rmdir {} + 2>/dev/null; then break; else sleep 0.1; fi
    done
  done
  rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM HUP

# add_cgroup MOUNT CONTROLLER: makes a cgroup for the container, below the one that this script is in.
add_cgroup() {
  local own
  own=$(sed -n "s/^[0-9]*:$2://p" /proc/self/cgroup)
  [ -f "$1$own/cgroup.procs" ] || return 0
  cgroups+=("$1${own%/}/${work##*/}")
  mkdir "${cgroups[-1]}"
}
add_cgroup /sys/fs/cgroup ""
add_cgroup /sys/fs/cgroup/unified ""
add_cgroup /sys/fs/cgroup/systemd name=systemd
add_cgroup /sys/fs/cgroup/memory memory
limit=$(find "${cgroups[@]}" -name memory.max -o -name memory.limit_in_bytes)
if [ -n "$limit" ]; then
  echo 1G >"$limit"
  echo "The server is limited to 1 GB of memory."
else
  echo "No memory controller is delegated here, so the server is NOT limited to 1 GB of memory."
fi

tree=$("$here/tree.sh" "$cache")

echo "Making a project, and caching its packages for the server"
./task new "$work/shop" >"$work/new.log" 2>&1 || fail "./task new failed: $(cat "$work/new.log")"
registry=$(npm config get registry)
oldest_node=$(sed -n 's/^oldest_node=//p' setup.sh)
mkdir "$work/install"
cp -r "$work/shop"/{package.json,package-lock.json,vendor} "$work/install"
(
  cd "$work/install"
  npm_flags=(--cache="$cache/npm" --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error)
  npm install --include=dev "${npm_flags[@]}"
  npm pack "${npm_flags[@]}" "node-linux-$(node -p process.arch)@^$oldest_node" npm@11
) >/dev/null
rm -rf "$work/install"

[ $# -gt 0 ] || set -- npx vitest run --config "$here/vitest.config.ts"
SERVER_TEST_DIR=$work tree=$tree npm_cache=$cache/npm registry=$registry cgroup_list="${cgroups[*]}" \
  unshare --net --mount --pid --fork --kill-child --mount-proc "$here/container.sh" "$@" <&0 &
wait $! # Unlike a command in the foreground, this lets a signal through at once.

#!/bin/bash
# Boots the server and runs a command beside it. run.sh starts this as the first process of new network, mount and
# process namespaces, so nothing here touches the machine's own network or reaches beyond it.
# shellcheck disable=SC2154 # run.sh sets the lower-case variables.
set -euo pipefail
[ $$ = 1 ] || { echo "Run run.sh, which gives this script its namespaces." >&2 && exit 1; }
work=$SERVER_TEST_DIR
root=$work/root

mount -t tmpfs tmpfs /run
mkdir "$root" "$work/bin"

# mount_disk NAME LOWER: mounts at $root a disk that starts out as LOWER, and keeps its changes under NAME.
mount_disk() {
  mkdir "$work/$1" "$work/$1-overlay"
  mount -t overlay overlay -o "lowerdir=$2,upperdir=$work/$1,workdir=$work/$1-overlay" "$root"
}

# Debian's npm brings hundreds of packages. The first server finds those installed, which saves a minute.
if [ ! -d "$tree-npm" ]; then
  mount_disk npm "$tree"
  DEBIAN_FRONTEND=noninteractive chroot "$root" sh -ec 'apt-get update
    apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io npm; dpkg --purge npm' \
    >"$work/npm.log" 2>&1 </dev/null || { cat "$work/npm.log" && exit 1; }
  umount "$root"
  rm -rf "$tree-npm.draft"
  mv "$work/npm" "$tree-npm.draft"
  mv "$tree-npm.draft" "$tree-npm"
fi

# What a provider's image would have goes into a layer of its own, from which each server starts.
mount_disk image "$tree"

# At each boot systemd-nspawn makes a veth pair, and adds this end to the bridge.
ip link set lo up
ip link add test0 type bridge
ip address add 192.0.2.1/24 dev test0
ip link set test0 up
printf '[Match]\nName=host0\n[Network]\nAddress=192.0.2.2/24\n' >"$root/etc/systemd/network/10-test.network"
printf '127.0.0.1 localhost server\n' >"$root/etc/hosts"
echo server >"$root/etc/hostname"
echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/test" # Saves minutes, and this disk is thrown away.

# ssh finds ~/.ssh through /etc/passwd, so only a wrapper keeps it away from the real one.
ssh-keygen -q -t ed25519 -N "" -C tester@example.com -f "$work/key"
cat >"$work/ssh_config" <<END
Host server.example.com
  HostName 192.0.2.2
  IdentityFile $work/key
  IdentityAgent none
  UserKnownHostsFile $work/known_hosts
END
printf '#!/bin/sh\nexec %s -F %q "$@"\n' "$(command -v ssh)" "$work/ssh_config" >"$work/bin/ssh"
chmod +x "$work/bin/ssh"
install -D -m 600 "$work/key.pub" "$root/root/.ssh/authorized_keys"
printf 'Port 22\nPort 2222\n' >"$root/etc/ssh/sshd_config.d/test.conf"

# npm works from a copy of the cache, for root and for any user that is added.
for user_home in /root /etc/skel; do
  user_cache=/var/cache/npm-${user_home##*/}
  cp -r "$npm_cache" "$root$user_cache"
  chmod -R a+rwX "$root$user_cache"
  printf 'registry=%s\ncache=%s\noffline=true\n' "$registry" "$user_cache" >"$root$user_home/.npmrc"
done

# Pebble stands in for Let's Encrypt, and looks names up in the server's /etc/hosts.
mkdir -p "$root/etc/pebble" "$root/root/.config/letsencrypt"
openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=DNS:localhost \
  -keyout "$root/etc/pebble/key.pem" -out "$root/usr/local/share/ca-certificates/pebble.crt" 2>/dev/null
chroot "$root" update-ca-certificates >/dev/null 2>&1
echo 'server = https://localhost:14000/dir' >"$root/root/.config/letsencrypt/cli.ini"
cat >"$root/etc/pebble/config.json" <<'END'
{ "pebble": { "listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000", "httpPort": 80, "tlsPort": 443,
  "certificate": "/usr/local/share/ca-certificates/pebble.crt", "privateKey": "/etc/pebble/key.pem" } }
END
cat >"$root/etc/systemd/system/pebble.service" <<'END'
[Service]
Environment=PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=0
ExecStart=/usr/bin/pebble -config /etc/pebble/config.json
[Install]
WantedBy=multi-user.target
END
chroot "$root" systemctl enable --quiet pebble systemd-networkd
umount "$root"

# The store for off-site backups is an SFTP server outside the container, on a disk of its own.
mount_disk store "$tree"
store=$work/store-root
mkdir "$store"
mount --move "$root" "$store"
mount --rbind /dev "$store/dev"
mkdir -p "$store/run/sshd"
chroot "$store" useradd --create-home --password '*' keeper
chroot "$store" /usr/sbin/sshd -D -e -o ListenAddress=192.0.2.1:2022 2>"$work/store.log" </dev/null &

# A server that reboots keeps its disk. One that ends in any other way is lost, and a bare one takes its place.
(
  for cgroup in $cgroup_list; do echo "$BASHPID" >"$cgroup/cgroup.procs"; done
  rebooted=133
  servers=0
  for layers in "$tree-npm:$tree" "$tree"; do
    mount_disk "server-$((++servers))" "$work/image:$layers"
    status=$rebooted
    while [ $status = $rebooted ]; do
      status=0
      systemd-nspawn --boot --register=no --keep-unit --directory="$root" --machine=server --network-bridge=test0 \
        --resolv-conf=off --link-journal=no --console=read-only || status=$?
    done
    umount --lazy "$root"
    ip link delete vb-server || true
  done
) >"$work/console.log" 2>&1 </dev/null &

export PATH=$work/bin:$PATH npm_config_cache=$npm_cache npm_config_offline=true
SECONDS=0
until ssh -o BatchMode=yes -o ConnectTimeout=2 -o UserKnownHostsFile=/dev/null -o StrictHostKeyChecking=no \
  root@server.example.com true 2>/dev/null </dev/null; do
  [ $SECONDS -lt 180 ] || { echo "The container did not boot:" && cat "$work/console.log" && exit 1; }
  sleep 0.5
done
"$@"

#!/bin/bash
# Boots the server and runs a command beside it. run.sh starts this as the first process of new network, mount and
# process namespaces, so nothing here touches the machine's own network or reaches beyond it.
# shellcheck disable=SC2154 # run.sh sets the lower-case variables.
set -euo pipefail
[ $$ = 1 ] || { echo "Run run.sh, which gives this script its namespaces." >&2 && exit 1; }
work=$SERVER_TEST_DIR
root=$work/root

mount -t tmpfs tmpfs /run
mkdir "$root" "$work/changes" "$work/overlay" "$work/bin"
mount -t overlay overlay -o "lowerdir=$tree,upperdir=$work/changes,workdir=$work/overlay" "$root"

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

(
  for cgroup in $cgroup_list; do echo "$BASHPID" >"$cgroup/cgroup.procs"; done
  rebooted=133
  status=$rebooted
  while [ $status = $rebooted ]; do
    status=0
    systemd-nspawn --boot --register=no --keep-unit --directory="$root" --machine=server --network-bridge=test0 \
      --resolv-conf=off --link-journal=no --console=read-only || status=$?
  done
) >"$work/console.log" 2>&1 </dev/null &

export PATH=$work/bin:$PATH npm_config_cache=$npm_cache npm_config_offline=true
until ssh -o BatchMode=yes -o ConnectTimeout=2 -o UserKnownHostsFile=/dev/null -o StrictHostKeyChecking=no \
  root@server.example.com true 2>/dev/null </dev/null; do
  [ $SECONDS -lt 180 ] || { echo "The container did not boot:" && cat "$work/console.log" && exit 1; }
  sleep 0.5
done
"$@"

#!/bin/bash
# Turns a bare Debian or Ubuntu server into one that this app can be deployed to. It asks nothing and is safe to
# run again. `./task setup` runs it for you; or copy it to the server and run it as root:
#
#   bash setup.sh https://example.com
#
# Optional, from the environment:
#   CERT_EMAIL         the contact address for the certificate's account
#   FILES_FOLDER       a folder for the app's files outside storage/, which the app may then write to
#   NGINX_MAX_BODY_MB  the largest request that nginx lets through, other than an upload (50)
#   ROLE               all, web or worker, for this machine alone; a worker gets no nginx
set -euo pipefail
umask 022
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C.UTF-8

packages=(ca-certificates dbus git iproute2 npm openssh-client openssl postgresql-client restic sudo unattended-upgrades)
web_packages=(certbot nginx)
firewall_packages=(ufw)
oldest_node=24.7
home=/home/app
# nginx connects to the app from here for an upload or a download, by which a deploy sees that one is under way.
transfer_address=127.0.0.2
notes=()

step() { echo "==> $1"; }
fail() {
  echo "setup.sh: $1" >&2
  exit 1
}

# Runs a command, and shows its output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1 </dev/null) || { echo "$output" >&2 && return 1; }
}

# write FILE MODE: replaces FILE with standard input in one step, so that nothing ever reads half of it.
write() {
  mkdir -p "$(dirname "$1")"
  cat >"$1.new~"
  chmod "$2" "$1.new~"
  mv "$1.new~" "$1"
}

check_input() {
  [ $# = 1 ] || fail "Give the site's address: bash setup.sh https://example.com"
  [[ ${1,,} =~ ^((https?)://)?([a-z0-9][a-z0-9.-]*)/?$ ]] ||
    fail "\"$1\" is not an address such as https://example.com, with no port or path."
  scheme=${BASH_REMATCH[2]:-https}
  domain=${BASH_REMATCH[3]}
  max_body_mb=${NGINX_MAX_BODY_MB:-50}
  [[ $max_body_mb =~ ^[1-9][0-9]*$ ]] || fail "NGINX_MAX_BODY_MB must be a whole number above 0."
  [[ ${ROLE:-all} =~ ^(all|web|worker)$ ]] || fail "ROLE must be all, web or worker."
  [ "$(id -u)" = 0 ] || fail "Run this as root, or with sudo."
  if ! command -v apt-get >/dev/null || [ ! -d /run/systemd/system ]; then
    fail "This needs Debian or Ubuntu, running systemd."
  fi
}

# These override the config files, so the app and nginx always agree. A role is kept until another is given.
record_machine() {
  role=${ROLE:-$(sed -n 's/^ROLE=//p' /etc/bothy/machine.env 2>/dev/null || true)}
  printf '%s\n' "BASE_URL=$scheme://$domain" ${role:+"ROLE=$role"} | write /etc/bothy/machine.env 644
}

add_swap() {
  local memory_kb
  memory_kb=$(awk '/^MemTotal/ { print $2 }' /proc/meminfo)
  if systemd-detect-virt --container --quiet; then
    step "Adding no swap: a container's belongs to its host"
  elif [ "$memory_kb" -lt 3000000 ] && [ -z "$(swapon --show --noheadings)" ]; then
    step "Adding 2 GB of swap"
    if [ ! -e /swapfile ]; then
      (umask 077 && fallocate --length 2G /swapfile && quietly mkswap /swapfile) || rm -f /swapfile
    fi
    if swapon /swapfile; then
      grep -q '^/swapfile' /etc/fstab || echo '/swapfile none swap sw 0 0' >>/etc/fstab
    else
      notes+=("Swap could not be turned on in /swapfile. A large build may run out of memory.")
    fi
  fi
}

is_installed() { [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

install_packages() {
  local package missing=()
  for package in "$@"; do is_installed "$package" || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  step "Installing ${missing[*]}"
  # A server that has just booted may be running apt itself, and `update` does not wait for the lock.
  for _ in 1 2 3 4 5 6; do if quietly apt-get update; then break; else sleep 10; fi; done
  DEBIAN_FRONTEND=noninteractive NEEDRESTART_MODE=l quietly apt-get install --yes --no-install-recommends \
    -o DPkg::Lock::Timeout=600 -o Dpkg::Options::=--force-confold "${missing[@]}"
}

# The system's Node is too old for the app, so its npm fetches the newest Node 24, and an npm to match.
install_node() {
  step "Installing Node 24"
  local download arch name
  arch=$(dpkg --print-architecture)
  download=$(mktemp -d)
  if (cd "$download" && quietly npm pack --loglevel=error "node-linux-${arch/amd64/x64}@^$oldest_node" npm@11); then
    for name in node npm; do
      mkdir "$download/$name"
      tar -xzf "$download/$name"-*.tgz -C "$download/$name" --strip-components=1 --no-same-owner
    done
    rm -rf /usr/local/lib/node_modules/npm
    mkdir -p /usr/local/lib/node_modules
    mv "$download/npm" /usr/local/lib/node_modules/npm
    for name in npm npx; do ln -sfn "../lib/node_modules/npm/bin/$name-cli.js" "/usr/local/bin/$name"; done
    write /usr/local/bin/node 755 <"$download/node/bin/node"
  elif dpkg --compare-versions "$(node --print process.versions.node)" ge "$oldest_node"; then
    notes+=("Node could not be updated from npm, and stays at $(node --version).")
  else
    fail "The app needs Node $oldest_node or later, which could not be fetched from npm. This server has $(node --version)."
  fi
  rm -rf "$download"
}

as_app() { runuser -u app -- env --chdir="$home" HOME="$home" "$@"; }

# Filters a list of SSH keys. cloud-init gives each of root's a command that only says "Please login as the user …",
# which would turn app away too. This takes that command off, with the options that come with it.
without_login_refusal() {
  local forwarding='no-(port|agent|X11)-forwarding' text='([^"\\]|\\.)*'
  local options="([^[:space:]\"]|\"$text\")*"
  sed -E "/^ *${options}command=\"echo $text(Please log ?in as|; ?exit 142\")/I {
    s/($forwarding|command=\"$text\"),?//g; s/^($options), /\1 /; s/^ +//; }"
}

add_user() {
  local caller=${SUDO_USER:-root} keys own_keys
  step "Adding the user app, with the SSH keys of $caller"
  # The password * matches nothing, yet does not count as a locked account, which sshd may turn away.
  id app >/dev/null 2>&1 || useradd --create-home --home-dir "$home" --shell /bin/bash --password '*' app
  chmod 711 "$home" # nginx looks at `live`, below.
  as_app install -d -m 700 .ssh repo.git releases storage backups
  as_app install -d -m 755 slots slots/blue slots/green
  as_app touch slots/blue/blue slots/green/green
  as_app ln -sfn live/release current
  keys=$(cat "$(getent passwd "$caller" | cut -d: -f6)/.ssh/authorized_keys" 2>/dev/null || true)
  own_keys=$(as_app cat .ssh/authorized_keys 2>/dev/null || true)
  # A key with any other command, such as a backup program's, keeps it, and so cannot deploy.
  printf '%s\n' "$keys" "$own_keys" | without_login_refusal | sed '/^$/d' | sort -u |
    as_app sh -c 'umask 077; cd .ssh; cat >authorized_keys.new && mv authorized_keys.new authorized_keys'
  grep -qvE '^[[:space:]]*(#|$)|command="' "$home/.ssh/authorized_keys" ||
    notes+=("$caller has no SSH key that can sign in, so nobody can deploy yet. Add yours with ssh-copy-id, then run setup again.")

  write /etc/sudoers.d/app 440 <<'END'
app ALL=(root) NOPASSWD: /bin/systemctl start app@blue, /bin/systemctl stop app@blue
app ALL=(root) NOPASSWD: /bin/systemctl start app@green, /bin/systemctl stop app@green
app ALL=(root) NOPASSWD: /bin/systemctl start --no-block app-offsite, /bin/systemctl stop app-offsite
END
}

# Earlier folders stay on the list, since a release that is kept may use one.
add_files_folder() {
  local folder=${FILES_FOLDER-} list=/etc/bothy/files-folders
  touch "$list"
  [ -n "$folder" ] || return 0
  if [[ ! $folder =~ ^(/[[:alnum:]_.+@-]+)+$ ]]; then
    notes+=("The app may not write to $folder. For its files, give a whole path with no spaces or quotes.")
    return 0
  fi
  step "Letting the app write to $folder"
  # A folder that holds something is not ours to give away.
  if [ ! -e "$folder" ] || [ -z "$(find "$folder" -mindepth 1 -maxdepth 1 ! -name lost+found -print -quit)" ]; then
    install -d -o app -g app -m 700 "$folder"
  fi
  as_app test -w "$folder" || notes+=("The user app may not write to $folder, so uploads will fail. Run: chown -R app: $folder")
  grep -qxF "$folder" "$list" || echo "$folder" >>"$list"
}

# The weekly check of the off-site backups restores a dump into a database of its own.
allow_scratch_databases() {
  id postgres >/dev/null 2>&1 || return 0
  runuser -u postgres -- env --chdir=/ psql --quiet --command 'alter role app createdb' >/dev/null 2>&1 || true
}

add_repository() {
  step "Adding the git repository $home/repo.git and its push hook"
  quietly as_app git init --bare --initial-branch=main repo.git
  as_app git -C repo.git config receive.shallowUpdate true
  as_app ln -sfn /usr/local/lib/bothy/pre-receive repo.git/hooks/pre-receive

  # Before the push is accepted, so that a failed deploy is a failed push.
  write /usr/local/lib/bothy/pre-receive 755 <<'END'
#!/bin/bash
mapfile -t pushed < <(awk '$3 ~ /^refs\/heads\// && $2 !~ /^0+$/ { print $2 }' | sort -u)
case ${#pushed[@]} in
  0) ;;
  1) exec /usr/local/bin/bothy-server deploy "${pushed[0]}" ;;
  *) echo "A branch that is pushed here goes live, so push one at a time." >&2 && exit 1 ;;
esac
END

  write /usr/local/bin/bothy-server 755 <<'END'
#!/bin/bash
# Takes the lock, unpacks a commit if one is being deployed, and hands over to the library in that release.
set -euo pipefail
umask 077
[ "$(id -un)" = app ] || exec sudo -u app "$0" "$@"
set -a && PATH=/usr/local/bin:/usr/bin:/bin APP_ENV=prod && . /etc/bothy/machine.env && set +a
cd /home/app

if [[ ${1-} != @(status|repl|offsite) ]]; then
  exec 9<releases
  flock --nonblock 9 || { echo "Waiting for another command on this server to finish" >&2 && flock 9; }
fi
if [ "${1-}" != deploy ]; then
  [ -e current ] || { echo "E_NOT_DEPLOYED  Nothing has been deployed here yet. Run ./task deploy" >&2 && exit 1; }
  [ "${1-}" = repl ] || set -- server "$@"
  [ "${2-}" = restore ] || exec sh current/task "$@"

  # A restore that a signal ends may have stopped the app.
  trap : HUP INT PIPE TERM
  sh current/task "$@" && exit || code=$?
  if [ "$code" -gt 128 ]; then sudo /bin/systemctl start "app@$(basename "$(readlink live)")"; fi
  exit "$code"
fi

# Through tee, so that a deploy runs to its end even if the connection drops.
exec > >(tee -p deploy.log 9<&-) 2>&1
echo 500 >/proc/self/oom_score_adj # If memory runs out, the build is killed and not the app.
commit=$2
release=$PWD/releases/$(date -u +%Y%m%d-%H%M%S)-${commit:0:7}
mkdir "$release"
trap '[ -e "$release/release.json" ] || { rm -rf "$release"; echo "${commit:0:7} was not deployed."; }' EXIT
git --git-dir=repo.git archive "$commit" | tar -x -C "$release"
subject=$(git --git-dir=repo.git log -1 --format=%s "$commit")
unset "${!GIT_@}"

unchanged() { for path; do diff -rq "current/$path" "$release/$path" >/dev/null 2>&1 || return 1; done; }
if unchanged package.json package-lock.json vendor; then cp -al current/node_modules "$release"; fi
nice sh "$release/task" server "$@" --subject="$subject"
END
}

add_services() {
  step "Adding the systemd units"
  local unprivileged sandbox
  unprivileged=$(
    cat <<END
User=app
UMask=0077
NoNewPrivileges=yes
CapabilityBoundingSet=
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service @pkey
SystemCallErrorNumber=EPERM
END
  )
  sandbox=$(
    cat <<END
$unprivileged
ProtectSystem=strict
ProtectHome=read-only
InaccessiblePaths=$home/.ssh $home/repo.git
PrivateTmp=yes
END
  )
  # Two slots, so that a new release can start beside the old one. The link `live` says which is serving.
  write /etc/bothy/blue.env 644 <<<PORT=8081
  write /etc/bothy/green.env 644 <<<PORT=8082
  write /etc/systemd/system/app@.service 644 <<END
[Unit]
Description=The app, in the %i slot
After=network-online.target postgresql.service
Wants=network-online.target
StartLimitIntervalSec=0

[Service]
WorkingDirectory=$home/slots/%i/release
ExecStart=/usr/local/bin/node --enable-source-maps build/server.js
Environment=APP_ENV=prod NODE_ENV=production HOST=127.0.0.1 TRUSTED_PROXIES=127.0.0.1,$transfer_address,::1
EnvironmentFile=/etc/bothy/%i.env
EnvironmentFile=/etc/bothy/machine.env
Restart=always
RestartSec=1
KillMode=mixed
TimeoutStopSec=120
LimitNOFILE=65536
SyslogIdentifier=app-%i
LogRateLimitIntervalSec=0
ReadWritePaths=$home/storage $(sed 's/^/-/' /etc/bothy/files-folders | xargs)
$sandbox
END
  write /etc/systemd/system/app-boot.service 644 <<END
[Unit]
Description=Start the app's live slot
ConditionPathExists=$home/live

[Service]
Type=oneshot
ExecStart=/bin/sh -c 'if [ -e $home/live/green ]; then systemctl start app@green; else systemctl start app@blue; fi'

[Install]
WantedBy=multi-user.target
END
  write /etc/systemd/system/app-backup.service 644 <<END
[Unit]
Description=Back up the app's database
ConditionPathExists=$home/live

[Service]
Type=oneshot
ExecStart=/usr/local/bin/bothy-server backup --daily
Nice=10
SyslogIdentifier=app-backup
ReadWritePaths=$home/storage $home/backups
$sandbox
END
  write /etc/systemd/system/app-backup.timer 644 <<'END'
[Timer]
OnCalendar=03:30 UTC
Persistent=true

[Install]
WantedBy=timers.target
END
  # A deploy leaves that file in a release that names a repository. No other release is asked to make a copy.
  # The unit runs none of the app's code, and needs ~/.ssh, and whichever folders the settings name.
  write /etc/systemd/system/app-offsite.service 644 <<END
[Unit]
Description=Copy the app's data off the server
After=network-online.target postgresql.service
ConditionPathExists=$home/current/.offsite-backups

[Service]
Type=oneshot
ExecStart=/usr/local/bin/bothy-server offsite copy --scheduled
Nice=19
CPUWeight=10
IOWeight=10
IOSchedulingPriority=7
OOMScoreAdjust=500
# On this signal restic gives up its lock.
KillSignal=SIGINT
SuccessExitStatus=SIGINT
TimeoutStartSec=12h
TimeoutStopSec=15
SyslogIdentifier=app-offsite
ProtectSystem=full
$unprivileged
END
  write /etc/systemd/system/app-offsite.timer 644 <<'END'
[Timer]
OnCalendar=*:0/5
AccuracySec=1s

[Install]
WantedBy=timers.target
END
  # Only a journal on disk is split by user, which is what lets app read its own log and no other.
  if [ ! -d /var/log/journal ]; then
    mkdir /var/log/journal
    systemd-tmpfiles --create --prefix /var/log/journal
    journalctl --flush
  fi
  systemctl daemon-reload
  quietly systemctl enable app-boot.service
  quietly systemctl enable --now app-backup.timer app-offsite.timer
}

# listen PORT [OPTIONS]
listen() {
  echo "listen $*;"
  [ ! -e /proc/net/if_inet6 ] || echo "  listen [::]:$*;"
}

# numbers_above N: prints a regular expression for the numbers that are greater, as nginx cannot compare two.
numbers_above() {
  local place digit forms="[1-9][0-9]{${#1},}"
  for ((place = 0; place < ${#1}; place++)); do
    digit=${1:place:1}
    [ "$digit" = 9 ] || forms+="|${1:0:place}[$((digit + 1))-9][0-9]{$((${#1} - place - 1))}"
  done
  echo "^0*($forms)\$"
}

configure_nginx() {
  step "Configuring nginx for $scheme://$domain"
  mkdir -p /var/www/acme /etc/bothy/nginx.d
  rm -f /etc/nginx/sites-enabled/default
  # A websocket takes two connections, and the stock limit is 768.
  sed -i 's/worker_connections 768;/worker_connections 16384;/' /etc/nginx/nginx.conf
  write /etc/nginx/modules-enabled/90-app-limits.conf 644 <<<'worker_rlimit_nofile 65536;'

  write /etc/nginx/snippets/app-logs.conf 644 <<'END'
server_tokens off;
access_log /var/log/nginx/access.log app;
# Milder errors quote the request and its referrer, either of which may be a sign-in link.
error_log /var/log/nginx/error.log crit;
END
  write /etc/nginx/snippets/app.conf 644 <<END
include snippets/app-logs.conf;
client_max_body_size ${max_body_mb}m;
gzip on;
gzip_vary on;
gzip_proxied any;
gzip_min_length 1024;
gzip_types text/plain text/css text/csv text/javascript application/javascript application/json application/xml image/svg+xml;
include /etc/bothy/nginx.d/*.conf;

# Uploads and downloads pass straight through, and the app alone limits them.
location / {
  client_max_body_size 0;
  recursive_error_pages on;
  error_page 418 = @buffered;
  if (\$app_is_transfer = 0) { return 418; }
  proxy_request_buffering off;
  client_body_buffer_size 1m; # Over HTTP/2, this is all that a visitor may send in one round trip.
  proxy_max_temp_file_size 0;
  proxy_bind $transfer_address;
  set \$app_pool transfers;
  include snippets/app-proxy.conf;
}

# Any other request is read whole before the app sees it. nginx applies its limit here only to a body of unknown length.
location @buffered {
  if (\$content_length ~ "$(numbers_above $((max_body_mb * 1024 * 1024)))") { return 413; }
  set \$app_pool app;
  include snippets/app-proxy.conf;
}
END
  write /etc/nginx/snippets/app-proxy.conf 644 <<END
# Looked up for each request, so a deploy needs no reload, which would close visitors' connections.
set \$app_slot \${app_pool}_blue;
if (-e $home/live/green) { set \$app_slot \${app_pool}_green; }
proxy_pass http://\$app_slot;
proxy_http_version 1.1;
proxy_read_timeout 60s;
proxy_buffer_size 16k;
proxy_buffers 8 16k;
proxy_next_upstream error;
proxy_set_header Host \$host;
proxy_set_header Upgrade \$http_upgrade;
proxy_set_header Connection \$app_connection;
proxy_set_header X-Forwarded-For \$remote_addr;
proxy_set_header X-Forwarded-Proto \$scheme;
END
  {
    cat <<'END'
# Written by setup.sh. Put your own directives in /etc/bothy/nginx.d/*.conf.
# The other slot is the backup, for an upload that began before a switch and ends after it.
upstream app_blue { server 127.0.0.1:8081 max_fails=0; server 127.0.0.1:8082 max_fails=0 backup; keepalive 64; }
upstream app_green { server 127.0.0.1:8082 max_fails=0; server 127.0.0.1:8081 max_fails=0 backup; keepalive 64; }
# These keep no connection open, so each that there is stands for a transfer.
upstream transfers_blue { server 127.0.0.1:8081 max_fails=0; server 127.0.0.1:8082 max_fails=0 backup; }
upstream transfers_green { server 127.0.0.1:8082 max_fails=0; server 127.0.0.1:8081 max_fails=0 backup; }
map $http_upgrade $app_connection { default upgrade; "" ""; }

# A transfer is a multipart form of a megabyte or more, or of unknown length; or else the download of a stored file.
map $uri $app_is_download { default 0; /_bothy/file 1; }
map "$request_method:$content_length:$content_type" $app_is_transfer {
  default 0;
  "~*^(POST|PUT|PATCH):([0-9]{7,})?:multipart/form-data" 1;
  "~^GET::$" $app_is_download;
}

# No query, referrer or sign-in token reaches the log.
map $uri $app_logged_path { default $uri; ~*/auth/verify/ /auth/verify/:token; }
log_format app '$remote_addr [$time_iso8601] $request_method "$app_logged_path" $status $body_bytes_sent $request_time "$http_user_agent"';

END
    if [ "$scheme" = https ]; then https_servers; else http_server; fi
  } | write /etc/nginx/conf.d/app.conf 644
  quietly nginx -t
  quietly systemctl enable nginx
  systemctl reload-or-restart nginx
}

http_server() {
  cat <<END
server {
  $(listen 80)
  server_name $domain;
  include snippets/app.conf;
}
END
}

https_servers() {
  local keys=/etc/letsencrypt/live/$domain
  if ! has_certificate; then
    # nginx will not start without a certificate, so a self-signed one stands in.
    keys=/etc/bothy/self-signed
    install -d -m 700 "$keys"
    quietly openssl req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=self-signed \
      -keyout "$keys/privkey.pem" -out "$keys/fullchain.pem"
  fi
  cat <<END
server {
  $(listen 80)
  server_name $domain;
  include snippets/app-logs.conf;
  location /.well-known/acme-challenge/ { root /var/www/acme; }
  location / { return 308 https://$domain\$request_uri; }
}

server {
  $(listen 443 ssl http2)
  server_name $domain;
  ssl_certificate $keys/fullchain.pem;
  ssl_certificate_key $keys/privkey.pem;
  ssl_protocols TLSv1.2 TLSv1.3;
  ssl_session_cache shared:app:10m;
  include snippets/app.conf;
}
END
}

has_certificate() { [ -e "/etc/letsencrypt/live/$domain/fullchain.pem" ]; }

get_certificate() {
  quietly systemctl enable --now certbot.timer
  ! has_certificate || return 0
  step "Getting a certificate for $domain"
  local contact=--register-unsafely-without-email found
  [ -z "${CERT_EMAIL-}" ] || contact=--email=$CERT_EMAIL
  if quietly certbot certonly --non-interactive --agree-tos "$contact" --webroot --webroot-path /var/www/acme \
    --cert-name "$domain" --domain "$domain" --deploy-hook 'systemctl reload nginx'; then
    configure_nginx
  else
    found=$(getent ahosts "$domain" | awk '{ print $1 }' | sort -u | xargs) || true
    notes+=("There is no certificate for $domain yet, so browsers will show a warning. You can deploy already.
    In DNS, $domain points at: ${found:-nothing}
    This server's own addresses: $(hostname -I)
    Point the DNS record at this server, let ports 80 and 443 through any firewall of your provider's,
    then run setup again.")
  fi
}

# with_port_open PORT: filters rules as iptables-save writes them. If they shut out all comers, the port is let in just
# before that, so that a ban on one address still holds. What ufw has made is left to ufw.
with_port_open() {
  local uplink
  uplink=$({ ip route show default && ip -6 route show default; } 2>/dev/null | sed -n '1s/.* dev \([^ ]*\).*/\1/p') || true
  awk -v port="$1" -v uplink="$uplink" '
    # Whether a list such as "22,8000:8100" has the port.
    function has_port(list,   ranges, ends, count, i) {
      for (i = split(list, ranges, ","); i > 0; i--) {
        count = split(ranges[i], ends, ":")
        if (ends[1] + 0 <= port + 0 && port + 0 <= ends[count] + 0) return 1
      }
      return 0
    }

    # Takes away each condition that every visitor to the port meets, and sees whether any is left.
    function matches_everyone(conditions,   words, count) {
      if (match(conditions, /( !)? --dports? [0-9:,]+/)) {
        count = split(substr(conditions, RSTART, RLENGTH), words, " ")
        if (has_port(words[count]) == (words[1] == "!")) return 0
        sub(/( !)? --dports? [0-9:,]+/, "", conditions)
      }
      if (index(conditions " ", " -i " uplink " ")) sub(/ -i [^ ]+/, "", conditions)
      gsub(/ ! -i lo| -[sd] (0\.0\.0\.0|::)\/0| -p tcp| -m (tcp|multiport|state|conntrack)/, "", conditions)
      gsub(/ --(ct)?state [A-Z,]*NEW[A-Z,]*| --syn| --tcp-flags FIN,SYN,RST,ACK SYN/, "", conditions)
      return conditions == ""
    }

    # Follows a visitor through a chain. Returns the line that shuts them out, -1 if one lets them in, or else 0.
    function follow(chain,   line, found) {
      for (line = 1; line <= NR; line++) {
        if (!(line in target_of) || chain_of[line] != chain || !matches_everyone(conditions_of[line])) continue
        if (target_of[line] == "RETURN") return 0
        if (target_of[line] == "ACCEPT") return -1
        if (target_of[line] ~ /^(REJECT|DROP)$/) return line
        found = follow(target_of[line])
        # A chain that lets nobody in may also be where bans lead, so the port is opened before the jump to it.
        if (found > 0 && chain_of[found] == target_of[line] && !accepts[target_of[line]]) return line
        if (found) return found
      }
      return 0
    }

    { lines[NR] = $0 }
    /^\*/ { in_filter = $1 == "*filter" }
    !in_filter { next }
    /^:INPUT DROP/ { drops_the_rest = 1 }
    /^:ufw6?-/ { drops_the_rest = 0 }
    /^COMMIT/ { last_line = NR; chain_of[NR] = "INPUT" }
    $1 == "-A" && $2 !~ /^ufw6?-/ {
      $1 = $1 # Leaves one space between words.
      sub(/ -m comment --comment ("([^"\\]|\\.)*"|[^ "]+)/, "")
      if (!match($0, / -[jg] [^ ]+/)) next
      chain_of[NR] = $2
      target_of[NR] = substr($0, RSTART + 4, RLENGTH - 4)
      conditions_of[NR] = substr($0, 1, RSTART - 1)
      sub(/^-A [^ ]+/, "", conditions_of[NR])
      if (target_of[NR] == "ACCEPT") accepts[$2] = 1
    }
    END {
      closing_line = follow("INPUT")
      if (!closing_line && drops_the_rest) closing_line = last_line
      for (line = 1; line <= NR; line++) {
        if (line == closing_line) print "-A " chain_of[line] " -p tcp -m tcp --dport " port " -j ACCEPT"
        print lines[line]
      }
    }'
}

# note_open_rules FILE VERSION: rules that close the other ports would have to change to let in one more, such as 8081.
note_open_rules() {
  if [ -f "$1" ] && [ "$(with_port_open 8081 <"$1")" != "$(cat "$1")" ]; then return; fi
  notes+=("$2 seems to have no firewall: $1 does not close the other ports. Close them there, or leave
    that to ufw: run apt-get remove iptables-persistent netfilter-persistent, then run setup again.")
}

# open_in_own_rules PORT: for iptables rules that came with the machine, as Oracle's do. Those in force and those that
# are loaded at boot are changed apart, since saving the first would also save what Docker or fail2ban has added.
open_in_own_rules() {
  local program rules opened saved
  for program in iptables ip6tables; do
    rules=$("$program-save" -t filter 2>/dev/null) || rules=
    opened=$(with_port_open "$1" <<<"$rules")
    [ "$opened" = "$rules" ] || "$program-restore" <<<"$opened"
  done
  for saved in /etc/iptables/rules.v[46]; do
    [ -f "$saved" ] || continue
    opened=$(with_port_open "$1" <"$saved")
    [ "$opened" = "$(cat "$saved")" ] || write "$saved" "$(stat -c %a "$saved")" <<<"$opened"
  done
}

# enable_firewall PORT…
enable_firewall() {
  local port
  for port in "$@"; do open_in_own_rules "$port"; done
  # Installing ufw would remove this package, and with it rules that the machine may need, as for its network disks.
  if is_installed iptables-persistent && ! grep -qsx ENABLED=yes /etc/ufw/ufw.conf; then
    step "Keeping this machine's own iptables rules in place of ufw${1:+, and opening these ports if they are closed to all: $*}"
    note_open_rules /etc/iptables/rules.v4 IPv4
    [ ! -e /proc/net/if_inet6 ] || note_open_rules /etc/iptables/rules.v6 IPv6
  else
    install_packages "${firewall_packages[@]}"
    enable_ufw "$@"
  fi
}

# enable_ufw PORT…: also keeps open whichever ports SSH uses.
enable_ufw() {
  local port ports
  ports=$({
    sshd -T 2>/dev/null | awk '$1 == "port" { print $2 }' || true
    ss -Htlnp | awk '/"sshd"/ && $4 !~ /^(127\.|\[::1\])/ { sub(/.*:/, "", $4); print $4 }'
    systemctl show ssh.socket --property=Listen | sed -n 's/.*[:=]\([0-9]*\) (Stream)/\1/p'
    printf '%s\n' "$@"
  } | sort -un | xargs)
  step "Turning on the firewall, with these ports open: $ports"
  for port in ${ports:-22}; do quietly ufw allow "$port/tcp"; done
  quietly ufw --force enable
}

enable_updates() {
  step "Turning on unattended security updates"
  write /etc/apt/apt.conf.d/20auto-upgrades 644 <<'END'
APT::Periodic::Update-Package-Lists "1";
APT::Periodic::Unattended-Upgrade "1";
END
  quietly systemctl enable --now apt-daily.timer apt-daily-upgrade.timer
}

note_blocked_mail_ports() {
  grep -qsi DigitalOcean /sys/class/dmi/id/sys_vendor || return 0
  notes+=("DigitalOcean blocks outgoing ports 25, 465 and 587, so mail cannot be sent by SMTP on those.
    Use MailerSend or Resend, or another port in SMTP_URL if your mail service has one, such as 2525.")
}

check_input "$@"
record_machine
add_swap
install_packages "${packages[@]}"
install_node
add_user
add_files_folder
allow_scratch_databases
add_repository
add_services
enable_updates
note_blocked_mail_ports
if [ "$role" = worker ]; then
  enable_firewall
else
  install_packages "${web_packages[@]}"
  enable_firewall 80 443
  configure_nginx
  [ "$scheme" = http ] || get_certificate
fi

step "The server is set up. Next: ./task deploy"
for note in "${notes[@]}"; do printf '\nNote: %s\n' "$note"; done

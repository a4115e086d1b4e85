#!/bin/sh
# Makes the random secrets of docker-compose.yml's profiles in deploy/secrets. It never replaces one.
set -eu

# The directory keeps the host's other users out. The files must be readable by each container's own user.
dir="$(dirname "$0")/secrets"
mkdir -p "$dir"
chmod 700 "$dir"
umask 022

for name in secret.key admin.token postgres.password grafana.password; do
  [ -s "$dir/$name" ] && continue
  value=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
  [ ${#value} -eq 64 ] || { echo "Could not read /dev/urandom" >&2; exit 1; }
  echo "$value" >"$dir/$name"
done
[ -s "$dir/database.yaml" ] ||
  echo "database: postgres://sallyport:$(cat "$dir/postgres.password")@postgres/sallyport" >"$dir/database.yaml"

echo "The secrets are in $dir. Keep a copy of secret.key elsewhere: no backup can be restored without it."

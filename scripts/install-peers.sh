#!/bin/sh
# Installs the named Debian packages, as root, without starting their services: tests start their own on loopback.
set -eu

# Package scripts ask this file before they start a service. One that the host already has is left to decide.
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ]; then
  trap 'rm -f "$policy"' EXIT
  trap 'exit 1' HUP INT TERM
  printf '#!/bin/sh\nexit 101\n' >"$policy"
  chmod 755 "$policy"
fi

export DEBIAN_FRONTEND=noninteractive
# One unreachable source fails the update, yet the others may hold all that is needed.
apt-get update -q || echo 'apt-get update failed; trying with the lists at hand' >&2
apt-get install -q -y --no-install-recommends -o DPkg::Lock::Timeout=300 "$@"

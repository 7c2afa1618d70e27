#!/usr/bin/env bash
# Install Debian packages, if that can be done without asking for a password.
set -euo pipefail
command -v apt-get >/dev/null
as_root=()
if [ "$(id -u)" != 0 ]; then
  sudo -n true 2>/dev/null
  as_root=(sudo)
fi
echo "Installing with apt: $*" >&2
"${as_root[@]}" apt-get update -qq >/dev/null
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null

#!/usr/bin/env bash
# Install Chromium, in which the report is tested, where it is missing and apt can be used.
command -v chromium >/dev/null || command -v chromium-browser >/dev/null || "$(dirname "$0")/apt-install.sh" chromium || {
  echo "SKIPPED: the report's tests, because Chromium is missing and apt could not install it." >&2
  [ -z "${CI:-}" ]
}

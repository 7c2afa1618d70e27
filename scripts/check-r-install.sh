#!/usr/bin/env bash
# Run the three lines of docs/install.md as an R user with no Python environment would, from a copy of the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
if ! Rscript -e 'loadNamespace("reticulate")' >/dev/null 2>&1; then
  echo "SKIPPED: installing from R, which needs R with reticulate." >&2
  [ -z "${CI:-}" ]
  exit
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/clone" "$work/library"
git -C "$root" ls-files -z --cached --others --exclude-standard | tar -C "$root" --null --ignore-failed-read -T - -c | tar -C "$work/clone" -x
awk '/^```r$/ { inside = 1; next } /^```$/ && inside { exit } inside' "$root/docs/install.md" >"$work/lines.R"
[ "$(wc -l <"$work/lines.R")" = 3 ]

unset RETICULATE_PYTHON VIRTUAL_ENV
export R_LIBS=$work/library R_USER_DATA_DIR=$work/data
cd "$work/clone"
Rscript "$work/lines.R" >"$work/log" 2>&1 && grep -q "^Rule: " "$work/log" || { cat "$work/log"; exit 1; }
# A later session, elsewhere, finds that environment by itself, although reticulate would prefer the folder's own .venv.
cd "$work" && rm -rf clone && python3 -m venv --without-pip .venv
Rscript -e 'stopifnot(itrstat::itr_available(), startsWith(reticulate::py_config()$python, Sys.getenv("R_USER_DATA_DIR")))'
echo "The install from R works."

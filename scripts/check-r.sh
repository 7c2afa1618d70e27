#!/usr/bin/env bash
# Lint the R code, and run R CMD check, with its examples and tests, against the given Python.
set -euo pipefail
export RETICULATE_PYTHON=$1 ITRSTAT_REQUIRE_PYTHON=true
[ "$(locale charmap)" = UTF-8 ] || export LC_ALL=C.UTF-8 # or the check warns that it cannot switch to one
root=$(cd "$(dirname "$0")/.." && pwd)

if ! Rscript -e 'for (name in c("lintr", "reticulate", "testthat")) loadNamespace(name)' >/dev/null 2>&1; then
  echo "SKIPPED: lintr and R CMD check. Install R with reticulate, testthat and lintr." >&2
  [ -z "${CI:-}" ]
  exit
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
R CMD build --no-manual "$root/r_bridge/rpkg" >/dev/null
# The package's own dependencies are installed already, so the check has no repository to ask.
echo "options(repos = c(CRAN = 'file://$work'))" >profile.R
mkdir -p src/contrib && touch src/contrib/PACKAGES
status=0
# These two checks would ask servers, for the time and about CRAN's other packages.
export _R_CHECK_SYSTEM_CLOCK_=false _R_CHECK_CRAN_INCOMING_REMOTE_=false
R_PROFILE_USER=$work/profile.R _R_CHECK_TESTS_NLINES_=0 R CMD check --as-cran --no-manual itrstat_*.tar.gz | tee check.log || status=$?
[ "$status" = 0 ] && ! grep -qE '^Status:.*(ERROR|WARNING)' check.log || exit 1
# A note fails too, unless it is about the maintainer, a new submission, or the examples' time on a busy machine.
if grep -E '^\* checking .* NOTE$' check.log | grep -vE 'incoming feasibility|checking examples'; then exit 1; fi
grep -E '^\[ FAIL' itrstat.Rcheck/tests/testthat.Rout | tail -1

cd "$root"
R_LIBS=$work/itrstat.Rcheck:${R_LIBS:-} Rscript -e \
  'found <- lintr::lint_dir("r_bridge"); print(found); cat(length(found), "lints\n"); quit(status = length(found) > 0)'

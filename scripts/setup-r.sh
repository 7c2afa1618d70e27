#!/usr/bin/env bash
# Install R and its packages where they are missing and apt can be used, then rpy2 into the given Python.
set -euo pipefail
python=$1
here=$(dirname "$0")
r_packages="reticulate generics testthat lintr broom haven mice tibble survival"
debian_packages="r-base-core r-base-dev libtirpc-dev $(printf 'r-cran-%s ' $r_packages)"

r_is_ready() {
  command -v Rscript >/dev/null &&
    Rscript -e 'quit(status = !all(commandArgs(TRUE) %in% .packages(all.available = TRUE)))' $r_packages
}

give_up() {
  echo "SKIPPED: the R tests, lintr and R CMD check, because $1." >&2
  echo "To run them on Debian or Ubuntu: sudo apt-get install $debian_packages" >&2
  echo "Elsewhere, install R and the R packages: $r_packages" >&2
  [ -z "${CI:-}" ] || { echo "In CI that is a failure." >&2; exit 1; }
  exit 0
}

r_is_ready || "$here/apt-install.sh" $debian_packages || give_up "R or its packages are missing, and apt could not install them"
"$python" -m pip install --quiet "$("$here/rpy2-for-r.sh")" || give_up "rpy2 could not be installed"

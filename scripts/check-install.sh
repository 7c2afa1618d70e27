#!/usr/bin/env bash
# Install into a clean environment outside the checkout, and use the package there.
# Usage: check-install.sh PYTHON {wheel|sdist|git|repaired}...
# The wheel is built from the source archive, and runs tests on the lowest declared dependencies and no extras.
# On Linux, `repaired` is that wheel after auditwheel, which runs the demo where no compiler can be found.
set -euo pipefail
python=$1
shift
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"$python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }

without_a_compiler() {
  PATH=$(dirname "$python"):$PATH "$python" -m auditwheel repair --wheel-dir wheelhouse dist/*.whl
  "$python" -m venv repaired
  local PATH=$work/repaired/bin
  python -m pip install --quiet --only-binary :all: "$(echo wheelhouse/*.whl)[datasets]"
  python "$root/scripts/smoke.py"
  itrstat demo
}

for source in "$@"; do
  pins=()
  if [ "$source" = repaired ]; then
    without_a_compiler
    echo "The repaired wheel works."
    continue
  fi
  case $source in
    wheel)
      url=file://$(ls "$work"/dist/*.whl)
      # The lowest versions have wheels for Python 3.11 and 3.12 only.
      if "$python" -c 'import sys; sys.exit(sys.version_info >= (3, 13))'; then
        read -ra pins <<<"$("$python" "$root/scripts/requirements.py" lowest) pytest hypothesis"
      fi
      ;;
    sdist) url=file://$(ls "$work"/dist/*.tar.gz) ;;
    git) url=git+file://localhost$root ;;  # older pips insist on a host
  esac
  extra=
  if command -v Rscript >/dev/null; then
    extra="[r]"
    rpy2=$("$root/scripts/rpy2-for-r.sh")
  fi
  "$python" -m venv "$source"
  "$source/bin/python" -m pip install --quiet "itrstat$extra @ $url" ${extra:+"$rpy2"} ${pins[@]+"${pins[@]}"}
  "$source/bin/python" "$root/scripts/smoke.py" $extra
  if [ ${#pins[@]} -gt 0 ]; then
    "$source/bin/python" -m pytest -q -p no:cacheprovider -m "not r and not slow" "$root"/tests/{input,files,cli,rule,api,regime}
  fi
  echo "The install from the $source works."
done

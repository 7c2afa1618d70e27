#!/usr/bin/env bash
# Run the compiled code's tests on a copy that checks every array access. Clang builds it as standard C, without
# announcing GCC's extensions, so that it takes the branches that Microsoft's compiler does.
set -euo pipefail
python=$1
cd "$(dirname "$0")/.."
if command -v clang >/dev/null; then
  export CC=clang LDSHARED="clang -shared" CFLAGS="-std=c11 -fgnuc-version=0 -Werror=gnu -Werror=vla -Wno-literal-range"
  [ "$(uname)" != Darwin ] || unset LDSHARED
else
  echo "SKIPPED: the build without GCC's extensions, which needs clang. The array accesses are still checked." >&2
  [ -z "${CI:-}" ]
fi
export ITRSTAT_BOUNDS_CHECK=1
rm -rf build/bounds
"$python" setup.py --quiet build --build-lib build/bounds --build-temp build/bounds-temp
cd build/bounds
"$python" -m pytest ../../tests/numerics

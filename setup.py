"""Build the compiled modules. Set ITRSTAT_BOUNDS_CHECK=1 to check every array access."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("ITRSTAT_BOUNDS_CHECK") == "1"
# Without fused multiply-adds, every processor rounds the sums alike.
flags = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]

setup(
    ext_modules=cythonize(
        [
            Extension(f"itrstat.{name}", [f"itrstat/{name}.pyx"], extra_compile_args=flags)
            for name in ("_kernels", "_splines")
        ],
        build_dir="build/checked" if checked else "build/generated",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    )
)

"""Build the compiled modules. Set ITRSTAT_BOUNDS_CHECK=1 to check every array access."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("ITRSTAT_BOUNDS_CHECK") == "1"
# At -O3, GCC packs the kernels' short polynomials into vectors, which halves their speed.
OPTIMISATION = {
    "_hats": ["-O3", "-fno-trapping-math"],
    "_kernels": ["-O2", "-funroll-loops"],
    "_models": ["-O3", "-fno-trapping-math", "-fno-math-errno"],
    "_narrow": ["-O3"],
    "_products": ["-O3", "-fno-trapping-math"],
    "_search": ["-O3", "-funroll-loops", "-fno-trapping-math", "-fno-math-errno"],
    "_splines": ["-O3", "-fno-trapping-math", "-fno-math-errno"],
    "_steps": ["-O3", "-fno-trapping-math"],
    "_text": ["-O2"],
    "_trees": ["-O2"],
}
# Without fused multiply-adds, every processor rounds the sums alike.
COMMON = ["-g0", "-ffp-contract=off", "-fno-wrapv", "-Wno-uninitialized"]

extensions = [
    Extension(
        f"itrstat.{name}",
        [f"itrstat/{name}.pyx"],
        extra_compile_args=[] if sys.platform == "win32" else [*(["-O1"] if CHECKED else flags), *COMMON],
    )
    for name, flags in OPTIMISATION.items()
]
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "show_performance_hints": False,
}
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/generated",
        compiler_directives=directives,
    )
)

"""Guards against rounding. None of these is tuned: any nearby value gives the same fits."""

TINY = 1e-300  # stands for zero in a denominator or a logarithm, near the least float64
ROUNDING = 1e-9  # on a scale of 1: what is left of an exact zero after a solve or a long sum
EXACT = 1e-12  # on a scale of 1: what is left of an exact zero after a few operations
SLIGHT = 1e-6  # on a scale of 1: the square root of EXACT, for what comes from squares
SINGULAR = 1e-10  # a singular value below this share of the largest counts as zero

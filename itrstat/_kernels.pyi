from collections.abc import Sequence

from itrstat._base.types import Array

def kernel_sums(t: Array, values: Array, points: Array, bandwidth: float, power: int, out: Array) -> None: ...
def reach_of_nearest(t: Array, count: int, points: Array) -> Array: ...
def local_fit(
    t: Array,
    weights: Array,
    products: Array,
    points: Array,
    bandwidth: float,
    least_widths: Array,
    power: int,
    degree: int,
    leave_out: bool,
) -> Array: ...
def leave_one_out_cv(
    t: Array,
    weights: Array,
    products: Array,
    target: Array,
    scale: Array,
    trials: Sequence[tuple[float, int]],
    stretch: Array,
    least_widths: Array,
    power: int,
) -> Array: ...
def equivalent_kernels(t: Array, weights: Array, points: Array, widths: Array, power: int) -> Array: ...

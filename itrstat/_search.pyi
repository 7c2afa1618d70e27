from itrstat._base.types import Array

def binned_sums(
    columns: Array, directions: Array, weights: Array, products: Array, count: int, span: float
) -> Array: ...

class Descent:
    def __init__(self, x: Array, weights: Array, products: Array) -> None: ...
    def run(
        self,
        start: Array,
        low: float,
        high: float,
        segments: int,
        penalty: float,
        steps: int,
        tolerance: float,
    ) -> tuple[Array, Array, float, bool]: ...

def bin_squares(sums: Array, prior: float) -> Array: ...

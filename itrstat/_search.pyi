from itrstat._base.types import Array

class Screen:
    def __init__(
        self, columns: Array, covariance: Array, weights: Array, products: Array, span: float, prior: float
    ) -> None: ...
    def gains(self, directions: Array, least: float) -> Array: ...

def rough_descent(
    z: Array,
    weights: Array,
    products: Array,
    start: Array,
    least_span: float,
    span: float,
    segments: int,
    penalty: float,
    steps: int,
    tolerance: float,
) -> tuple[Array, float]: ...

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

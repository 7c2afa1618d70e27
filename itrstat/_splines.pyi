from itrstat._types import Array

def basis(t: Array, low: float, high: float, segments: int) -> Array: ...
def evaluate(t: Array, low: float, high: float, coefficients: Array) -> Array: ...
def screen(columns: Array, directions: Array, weights: Array, products: Array) -> Array: ...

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

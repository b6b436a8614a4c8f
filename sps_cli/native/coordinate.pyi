import numpy as np

from sps_cli._kernels import Terms
from sps_cli.system.arrays import Array, Floats, Integers

MAPPED: np.dtype[np.void]

def restless_rows(terms: Terms, multipliers: Floats, scores: Floats, margin: float) -> Integers: ...
def conjugate_curvatures(terms: Terms, scores: Floats) -> Floats: ...

class Ascent:
    hot: float
    margin: float
    scattered: bool
    products: int
    work: int
    def __init__(
        self, terms: Terms, x: Floats, multipliers: Floats, mapped: Array | None, seed: int
    ) -> None: ...
    def set_metric(
        self,
        metric: Floats,
        offset_metric: float,
        squares: Floats,
        damped: Integers,
        memory: Floats,
        centres: Floats,
    ) -> None: ...
    def run(self, active: Integers, goal: float, budget: int) -> tuple[int, float]: ...
    def products_of(self, some: Integers) -> tuple[Floats, Floats]: ...
    def move_to(self, some: Integers, multipliers: Floats) -> None: ...
    def recentre(self) -> float: ...

from collections.abc import Mapping

from sps_cli._matrix import Matrix
from sps_cli.system.arrays import Floats, Integers

KINK_TOLERANCE: float

class Terms:
    def __init__(
        self, matrix: Matrix, targets: Floats, weights: Floats, loss: Mapping[str, float], threads: int
    ) -> None: ...
    def sweep(
        self,
        x: Floats | None,
        offset: float,
        scores: Floats,
        multipliers: Floats,
        slope: Floats,
        first: int,
        last: int,
    ) -> Floats: ...
    def smooth(
        self,
        sigma: float,
        step: float,
        direction: Floats,
        scores: Floats,
        shifted: Floats,
        centres: Floats,
        multipliers: Floats,
        curvatures: Floats,
        slope: Floats,
    ) -> Floats: ...
    def loss_along(self, scores: Floats, direction: Floats, step: float, rows: int) -> Floats: ...
    def slope_along(
        self, origin: Floats, direction: Floats, multipliers: Floats, step: float, sigma: float
    ) -> Floats: ...
    def dual_sums(self, multipliers: Floats) -> Floats: ...
    def kinks(self, scores: Floats) -> tuple[Integers, Floats, Floats]: ...

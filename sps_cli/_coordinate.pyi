from sps_cli._kernels import Terms
from sps_cli.system.arrays import Floats, Integers

def restless_rows(terms: Terms, multipliers: Floats, scores: Floats, margin: float) -> Integers: ...

class Ascent:
    margin: float
    products: int
    work: int
    def __init__(
        self,
        terms: Terms,
        x: Floats,
        multipliers: Floats,
        squares: Floats,
        scale: Floats | None,
        gain: float,
        constant: float,
        seed: int,
    ) -> None: ...
    def run(self, active: Integers, goal: float, budget: int, relaxation: float) -> tuple[int, float]: ...

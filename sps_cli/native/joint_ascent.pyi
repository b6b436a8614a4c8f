from typing import TypedDict

from sps_cli.native.joint import JointTerms
from sps_cli.system.arrays import Floats, Integers

class _Visit(TypedDict):
    kept: int
    work: int
    gap: float
    gain: float
    worst: float

class RowSteps:
    gains: Floats
    def __init__(self, terms: JointTerms, multipliers: Floats, metric: Floats, squares: Floats) -> None: ...
    def set_lever(self, levers: Floats, coupling: float, amounts: Floats) -> None: ...
    def visit(
        self,
        active: Integers,
        x: Floats,
        gain: float,
        margin: float,
        seed: int,
        offsets: Floats | None = None,
    ) -> _Visit: ...

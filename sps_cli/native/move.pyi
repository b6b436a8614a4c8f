from typing import TypedDict

from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers

class Products(TypedDict):
    square: float
    mixed: float
    ridge_square: float
    ridge_mixed: float

def advance_scores(scores: Floats, along: Floats, share: float) -> float: ...

class Move:
    raw: Floats
    raw_steps: Floats
    raw_lever: Floats
    normal: Floats
    held: Array
    previous: Floats
    zeta: float
    coupling: float
    gain: float
    def __init__(
        self,
        metric: tuple[Floats, Integers, Floats],
        factors: Floats,
        raw: Floats,
        data_columns: int,
        classes: int,
        penalised: int,
        ridge: float,
        constrained: bool,
        gain: float,
    ) -> None: ...
    def begin(self, x: Floats, minus_gradient: Floats, zeta: float) -> None: ...
    def add_levers(self, amounts: Floats) -> None: ...
    def measure_rows(
        self, matrix: Matrix, chosen: Integers, squares: Floats, levers: Floats, threads: int
    ) -> None: ...
    def point(self, x: Floats, share: float) -> Floats: ...
    def weight_steps(self) -> Floats: ...
    def release(self) -> None: ...
    def confine(self, x: Floats, outside: Floats, inside: Floats) -> None: ...
    def finish(self) -> Products: ...

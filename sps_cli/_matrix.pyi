from typing import Any

from numpy.typing import NDArray

from sps_cli.system.arrays import Floats, Integers

KERNEL: str
HAS_OPENMP: bool

class Matrix:
    starts: Integers
    ends: Integers
    indices: NDArray[Any] | None
    values: NDArray[Any] | None
    table: Floats | None
    rows: int
    columns: int
    nonzeros: int
    def __init__(
        self,
        starts: Integers,
        ends: Integers,
        indices: NDArray[Any] | None,
        values: NDArray[Any] | None,
        table: Floats | None,
        columns: int,
    ) -> None: ...
    def take(self, rows: Integers | slice) -> Matrix: ...
    def multiply(self, x: Floats, offset: float, out: Floats, threads: int) -> None: ...
    def combine(self, factors: Floats, threads: int) -> Floats: ...
    def gram_product(self, weights: Floats, x: Floats, offset: float, threads: int) -> Floats: ...
    def column_peaks(self) -> Floats: ...
    def column_squares(self, weights: Floats, scale: Floats) -> Floats: ...
    def row_squares(self, scale: Floats | None, threads: int) -> Floats: ...
    def densify(self, rows: Integers, weights: Floats, scale: Floats, out: NDArray[Any]) -> None: ...
    def add_outer_products(self, rows: Integers, weights: Floats, scale: Floats, gram: Floats) -> None: ...
    def to_csr(self) -> tuple[Floats, Integers, Integers]: ...

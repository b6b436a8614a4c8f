from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers

class Room: ...

class ColumnProgramme:
    nonzeros: int
    rows: int
    lengths: Floats
    work: int
    def __init__(
        self,
        by_column: Matrix,
        columns: Integers,
        factors: Floats,
        roots: Floats,
        variables: Array,
        seed: int,
        threads: int,
        room: Room,
    ) -> None: ...
    def dense(self) -> Floats: ...
    def gradients(self, some: Integers) -> Floats: ...
    def leave_out(self, some: Integers) -> None: ...
    def restore_all(self) -> None: ...
    def move_to(self, some: Integers, y: Floats) -> None: ...
    def descend(self, goal: float, budget: int) -> float: ...

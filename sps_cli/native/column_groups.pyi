from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers

class ColumnGroups:
    groups: Array
    leaders: Integers
    ratios: Floats
    def __init__(self, matrix: Matrix, factors: Floats, merges: bool, threads: int) -> None: ...
    def summed(self, x: Floats) -> Floats: ...
    def spread(self, by_group: Floats, out: Floats) -> None: ...

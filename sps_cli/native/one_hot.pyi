import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers

NUMBER: int
GAP: int
STRANGER: int
MEANING: np.dtype[np.void]
SLOT: np.dtype[np.void]

def expand(
    matrix: Matrix,
    meanings: Array,
    slots: Array,
    levels: Floats,
    level_features: Array,
    made: Matrix,
    misses: Integers,
) -> tuple[Integers, Array, Floats]: ...

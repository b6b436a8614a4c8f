from sps_cli.native.lanes import LaneRows, LaneTerms
from sps_cli.system.arrays import Array, Floats, Integers

class LaneAscent:
    worth: Array
    margins: Array
    visits: int
    work: int
    def __init__(
        self, rows: LaneRows, terms: LaneTerms, x: Array, seed: int, revisit_gain: float
    ) -> None: ...
    def set_metric(self, metric: Array | None, squares: Array) -> None: ...
    def active_rows(self) -> Integers: ...
    def sweep(self, active: Integers) -> tuple[int, Floats, Floats, Floats]: ...

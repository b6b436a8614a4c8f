"""Rules for the spectral coefficient."""

from collections import deque

from sps_cli.system.arrays import Floats


class Spectral:
    """Barzilai-Borwein coefficients within safeguards. `value` is the current one.

    ABB takes the short coefficient BB2 where it is under `threshold` times the long one, BB1. ABBmin then
    takes the least of the last `memory` short ones.
    """

    def __init__(
        self, rule: str, start: float, low: float, high: float, threshold: float, memory: int
    ) -> None:
        self._rule, self._low, self._high, self._threshold = rule, low, high, threshold
        self.value = start
        self.recent: deque[float] = deque(maxlen=memory if rule == "abbmin" else 1)

    def update(self, s: Floats, y: Floats) -> None:
        if self._low == self._high or not s.any():
            return
        curvature = float(s @ y)
        wanted = self._choose(float(s @ s) / curvature, curvature, y) if curvature > 0 else self._high
        self.value = min(self._high, max(self._low, wanted))

    def _choose(self, long: float, curvature: float, y: Floats) -> float:
        if self._rule == "bb1":
            return long
        short = curvature / max(float(y @ y), 5e-324)
        self.recent.append(short)
        return min(self.recent) if self._rule == "bb2" or short < self._threshold * long else long

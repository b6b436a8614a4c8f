"""Rules for the spectral coefficient, which is step S5 of the SPS loop.

For a step s and the change y that it made in the subgradient, Barzilai and Borwein's two coefficients are

    BB1 = s . s / s . y    (the long one),        BB2 = s . y / y . y    (the short one).

ABB takes BB2 where that is under a threshold times BB1, and else BB1. ABBmin does the same, but in place of
BB2 it takes the least of the last few values of BB2.
"""

import math
from collections import deque

from sps_cli.system.arrays import Floats

LEAST_FLOAT = math.ulp(0.0)  # keeps a denominator above 0


class Spectral:
    """Keeps the coefficient `value` between the safeguards `low` and `high`.

    `rule` is bb1, bb2, abb or abbmin. Only ABBmin has use for a `memory`.
    """

    def __init__(
        self, rule: str, start: float, low: float, high: float, threshold: float, memory: int
    ) -> None:
        self._rule = rule
        self._low = low
        self._high = high
        self._threshold = threshold
        self.value = start
        self.recent: deque[float] = deque(maxlen=memory if rule == "abbmin" else 1)  # values of BB2

    def update(self, s: Floats, y: Floats) -> None:
        """Follows a step. One that met no curvature asks for the upper safeguard."""
        if self._low == self._high or not s.any():
            return
        curvature = float(s @ y)
        wanted = self._by_rule(s, y, curvature) if curvature > 0 else self._high
        self.value = min(self._high, max(self._low, wanted))

    def _by_rule(self, s: Floats, y: Floats, curvature: float) -> float:
        long = float(s @ s) / curvature
        if self._rule == "bb1":
            return long
        short = curvature / max(float(y @ y), LEAST_FLOAT)
        self.recent.append(short)
        if self._rule == "bb2" or short < self._threshold * long:
            return min(self.recent)
        return long

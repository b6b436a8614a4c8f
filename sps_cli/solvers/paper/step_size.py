"""Rules for the step size, which is step S2 of the SPS loop.

The paper's proof of convergence holds for any step between C1 / k and C2 / k. Its line search looks for one
that meets the nonmonotone Armijo condition along the direction p, before the projection:

    objective(x + step p) <= the largest recent objective - eta step |p|^2.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol


class SearchLine(NamedTuple):
    """What a rule may know of the line at step k."""

    k: int
    prepare: Callable[[], Callable[[float], float]]  # costs a pass, and gives the sample objective by step
    reference: float  # the largest recent sample objective
    squared_length: float  # of the direction
    spectral: float  # the coefficient in the direction


class StepRule(Protocol):
    def choose(self, line: SearchLine) -> float:
        """Returns the step size."""


class Diminishing:
    """Takes 1 / k without a search."""

    def choose(self, line: SearchLine) -> float:
        return 1 / line.k


class TwoCandidates(NamedTuple):
    """The paper's search tries the longest step, then the one halfway to 1 / k, and else takes 1 / k."""

    upper: float  # C2
    armijo: float  # eta

    def choose(self, line: SearchLine) -> float:
        objective_at = line.prepare()
        longest = min(1.0, self.upper / line.k)
        fallback = 1 / line.k
        for step in (longest, (longest + fallback) / 2):
            if objective_at(step) <= line.reference - self.armijo * step * line.squared_length:
                return step
        return fallback


class Backtracking(NamedTuple):
    """Halves the step within the paper's interval.

    It divides |p|^2 by the spectral coefficient. That gives the slope along p, as in Armijo's own condition.
    """

    lower: float  # C1
    upper: float  # C2
    armijo: float  # eta

    def choose(self, line: SearchLine) -> float:
        objective_at = line.prepare()
        step = min(1.0, self.upper / line.k)
        shortest = self.lower / line.k
        decrease = self.armijo * line.squared_length / line.spectral
        while step > shortest:
            if objective_at(step) <= line.reference - step * decrease:
                return step
            step /= 2
        return shortest

"""Rules for the step size."""

from collections.abc import Callable
from typing import NamedTuple, Protocol


class Search(NamedTuple):
    """The situation at step k."""

    k: int
    line: Callable[[], Callable[[float], float]]  # costs a pass; gives the sample objective by step size
    reference: float  # the largest recent sample objective
    squared_length: float  # of the direction
    spectral: float


class StepRule(Protocol):
    def choose(self, search: Search) -> float: ...


class Diminishing:
    def choose(self, search: Search) -> float:
        return 1 / search.k


class TwoCandidates(NamedTuple):
    """The paper's nonmonotone Armijo search."""

    upper: float
    armijo: float

    def choose(self, search: Search) -> float:
        value_at, longest = search.line(), min(1.0, self.upper / search.k)
        for step in (longest, (longest + 1 / search.k) / 2):
            if value_at(step) <= search.reference - self.armijo * step * search.squared_length:
                return step
        return 1 / search.k


class Backtracking(NamedTuple):
    """Halves within the paper's interval [lower / k, upper / k]."""

    lower: float
    upper: float
    armijo: float

    def choose(self, search: Search) -> float:
        value_at, step, shortest = search.line(), min(1.0, self.upper / search.k), self.lower / search.k
        decrease = self.armijo * search.squared_length / search.spectral
        while step > shortest and not value_at(step) <= search.reference - step * decrease:
            step /= 2
        return max(step, shortest)

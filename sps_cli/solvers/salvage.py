"""Makes the best of a run that is cut short.

Early steps swing widely, so the last iterate may be useless, and the best one may be the start. The run may
therefore end at its best point, its last one, or the one that looked best on a sample. A multiple stands in
for such a point in two cases:

- it is no better than zero weights;
- the clock ended the run, so its scores may be far too small or too large beside those of other classifiers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sps_cli.solvers.best import Best
from sps_cli.solvers.record import Audit, Record, State
from sps_cli.system.arrays import Floats

FACTORS = (2.0, math.sqrt(2))  # a coarse search for the multiple, and then a finer one
MOST_TRIALS = 200  # in one direction: that spans 60 powers of ten


class Salvage:
    """Watches a run's records for the points that it may end at."""

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._promising: Floats | None = None  # while the iterates are on samples
        self._sample_objective = math.inf  # of that one

    def observe(self, record: Record) -> None:
        is_start = self._last is None
        self._last = record.x
        if record.on_all_rows:
            self._promising = None
        elif record.sample_objective < self._sample_objective and not is_start:
            self._promising = record.x
            self._sample_objective = record.sample_objective

    def improve(self, best: Best, audit: Audit, by_the_clock: bool) -> None:
        """Makes `best` no worse than zero weights. It must have been offered the last iterate already."""
        origin = _Measured(*audit.objective(audit.origin))
        if self._promising is not None and self._promising is not self._last:
            best.offer(self._promising, *audit.objective_and_bound(self._promising))
        scores = best.recompute()
        if best.objective < origin.objective:
            candidates = [_Measured(best.x, best.objective, scores)] if by_the_clock else []
        else:
            points = [audit.feasible(x) for x in (self._last, self._promising, best.x) if x is not None]
            candidates = [_Measured(*audit.objective(x)) for x in points]
        for candidate in candidates:
            x, objective = _rescaled(audit, origin, candidate)
            best.offer(x, objective, None)
        best.recompute()
        best.offer(origin.x, origin.objective, None)

    def state(self) -> State:
        sample_objective = None if self._promising is None else self._sample_objective
        return {"last": self._last, "promising": self._promising, "sample_objective": sample_objective}

    def restore(self, state: State) -> None:
        self._last = state["last"]
        self._promising = state["promising"]
        if self._promising is not None:
            self._sample_objective = state["sample_objective"]


class _Measured(NamedTuple):
    x: Floats
    objective: float
    scores: Floats


def _rescaled(audit: Audit, origin: _Measured, point: _Measured) -> tuple[Floats, float]:
    """Returns the best point on the ray from the origin, and its objective. Its scores cost no pass."""
    direction = point.x - origin.x
    along = point.scores - origin.scores
    multiple, objective = best_multiple(
        lambda t: audit.objective_on_line(origin.x, origin.scores, direction, along, t),
        longest=1.0 if audit.constrains else math.inf,
    )
    if multiple == 1:
        return point.x, point.objective
    return audit.feasible(origin.x + multiple * direction), objective


def best_multiple(objective_at: Callable[[float], float], longest: float) -> tuple[float, float]:
    """Returns a t in (0, longest] that nearly minimises a convex function, and its value there."""
    t = 1.0
    least = objective_at(t)
    for factor in FACTORS:
        for change in (1 / factor, factor):
            for _ in range(MOST_TRIALS):
                trial = t * change
                if trial > longest:
                    break
                value = objective_at(trial)
                if not value < least:
                    break
                t = trial
                least = value
    return t, least

"""The best point and the best lower bound of a run. The run updates them, and its solver may read them."""

import copy
import math
from collections.abc import Callable
from typing import Any

from sps_cli.problem.certificate import NO_ZERO_RULE, ZeroRule, relative_gap
from sps_cli.system.arrays import Floats

# Of the objective. A bound has its own allowance for the sums over rows; this is for the last few operations.
ROUNDING = 1e-12


class Best:
    """Keeps the point with the least objective and the greatest bound, and checks one against the other.

    `bound` is None while none is known. `from_scratch` is an `Audit`'s `objective`, and `shift` and
    `zero_rule` are its own.
    """

    def __init__(
        self,
        x: Floats,
        bound: float | None,
        from_scratch: Callable[[Floats], tuple[Floats, float, Floats]] | None,
        shift: float = 0.0,
        zero_rule: ZeroRule = NO_ZERO_RULE,
    ) -> None:
        self._x = x
        self._way_back: Callable[[Floats], Floats] | None = None
        self.objective = math.inf
        self.bound = bound
        self._from_scratch = from_scratch
        self._shift = shift
        self.zero_rule = zero_rule
        self._running_rule = zero_rule.while_running
        self.contradicted = False  # a bound exceeded the objective of a feasible point, so none is believed
        self._scores: Floats | None = None  # once the objective is recomputed

    @property
    def x(self) -> Floats:
        """The best point, in the problem's own columns."""
        if self._way_back is not None:
            self._x = self._way_back(self._x)
            self._way_back = None
        return self._x

    @property
    def gap(self) -> float | None:
        """The relative gap. With a shift, it is the larger of the solver's own and the reported one."""
        if self.bound is None or self.objective == math.inf:
            return None
        own = relative_gap(self.objective, self.bound, self._running_rule)
        if not self._shift:
            return own
        reported = relative_gap(self.objective - self._shift, self.bound - self._shift, self._running_rule)
        assert own is not None and reported is not None
        return max(own, reported)

    @property
    def counts_as_zero(self) -> bool:
        return self.objective <= self.zero_rule.level

    def offer(
        self,
        x: Floats,
        objective: float,
        bound: float | None,
        way_back: Callable[[Floats], Floats] | None = None,
        scores: Floats | None = None,
    ) -> None:
        """Keeps the feasible point x if it is better, and the bound if it is greater. See `Record`."""
        if objective < self.objective:
            self._x = x
            self._way_back = way_back
            self.objective = objective
            self._scores = scores
        if bound is None and self._from_scratch and self.counts_as_zero:
            bound = 0.0  # no objective is negative, and now that says something
        if bound is not None and not self.contradicted:
            self.bound = max(self.bound or 0.0, bound)
        if self._bound_is_too_high():
            self.recompute()

    def _bound_is_too_high(self) -> bool:
        return self.bound is not None and self.bound > self.objective * (1 + ROUNDING)

    def recompute(self) -> Floats:
        """Replaces the solver's objective by one from scratch, checks the bound, and returns the scores."""
        if self._scores is None:
            assert self._from_scratch
            self._x, self.objective, self._scores = self._from_scratch(self.x)
        if self._bound_is_too_high():
            self.bound = 0.0
            self.contradicted = True
        return self._scores

    def copy(self) -> "Best":
        return copy.copy(self)

    def state(self) -> dict[str, Any]:
        objective = self.objective if self.objective < math.inf else None
        return {"best_x": self.x, "best": objective, "bound": self.bound, "contradicted": self.contradicted}

    def restore(self, state: dict[str, Any]) -> None:
        self._x = state["best_x"]
        self._way_back = None
        self.bound = state["bound"]
        self.objective = math.inf if state["best"] is None else state["best"]
        self.contradicted = state.get("contradicted", False)  # checkpoints of format 1 lack it

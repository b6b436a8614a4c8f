"""What every choice of a plan rests on. It reads no clock, and rows only through `Structure`.

Each mechanism is asked two questions: whether it is `valid` for the problem, and whether it is likely to
pay. Overrides replace only the second answer, so they cannot make a plan wrong.
"""

from functools import cached_property

import numpy as np

from sps_cli.solvers.auto.estimates import Estimates
from sps_cli.solvers.auto.overrides import Overrides
from sps_cli.solvers.auto.shape import Shape, Structure


class Planning:
    """The facts and the two questions that both planners share."""

    def __init__(self, shape: Shape, overrides: Overrides, structure: Structure) -> None:
        self._shape = shape
        self._overrides = overrides
        self._structure = structure
        self._limits = overrides.constants.thresholds
        self._costs = overrides.constants.costs
        self._ascent_constants = overrides.constants.ascent
        self._schedule = overrides.constants.schedule
        self._estimates = Estimates(shape, overrides.constants)
        self._few_columns = self._factorises_at_once()

    def _factorises_at_once(self) -> bool:
        """A smooth loss under a penalty suits CG and descent, so there a factorisation must be cheap."""
        shape = self._shape
        if shape.columns > self._limits.few_columns:
            return False
        is_mild = (shape.has_l2 or shape.has_l1) and not (shape.has_kinks or shape.has_set)
        is_plain = shape.ranks == 1 and shape.scores_per_row == 1 and not shape.on_disk
        return not (is_mild and is_plain) or self._estimates.is_cheap_to_factorise()

    @cached_property
    def _is_like_one_hot(self) -> bool:
        """Whether the rows are many and sparse, and their frequent columns nearly dependent."""
        shape = self._shape
        is_wide = shape.columns > self._limits.aspect * shape.rows
        if self._few_columns or is_wide or shape.on_disk or not self._estimates.can_copy_sparse_rows():
            return False
        return self._structure.has_dependent_columns()

    def _uses(self, mechanism: str, valid: bool, pays: bool) -> bool:
        if not valid or mechanism in self._overrides.off:
            return False
        return pays or mechanism in self._overrides.forced

    def _forces(self, *mechanisms: str) -> bool:
        return any(mechanism in self._overrides.forced for mechanism in mechanisms)

    def _has_weak_penalty(self) -> bool:
        """Under a stronger one, a single step of coordinate ascent crosses a multiplier's whole interval.

        The condition is rounded, because rows of length 1 at C = 1 are common, and lie just on that limit.
        """
        return bool(np.rint(self._shape.condition_per_row) > 1)

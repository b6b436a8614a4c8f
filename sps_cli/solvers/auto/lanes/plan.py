"""Chooses whether problems on the same rows share their sweeps, and by which method."""

from typing import Literal

from sps_cli.native.lanes import LANES
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.overrides import Overrides
from sps_cli.solvers.auto.planning import Planning
from sps_cli.solvers.auto.shape import Structure, measure_shape
from sps_cli.solvers.frozen import Frozen

# A pack keeps so many arrays of 32-bit lanes over the rows, and so many over the columns.
ARRAYS_OF_PACK = 8
LANE_ENTRY_BYTES = 8
LARGEST_ENTRY = 1e12  # and its inverse: products of a few such numbers stay within 32-bit floats


class LanePlan(Frozen):
    """One problem alone is likely to cost as much as `rival_passes` of a pack."""

    method: Literal["ascent", "newton"]
    rival_passes: float
    merges: bool  # the columns, as the presolve of one problem does
    damps: bool = False  # frequent columns, from the start of the ascent
    block_size: int | None = None  # the frequent columns of Newton's preconditioner


def plan_lanes(hardest: Problem, count: int, overrides: Overrides) -> LanePlan | None:
    """Plans for so many problems a pack. Of these, `hardest` has the weakest penalty."""
    regulariser = hardest.regulariser
    if overrides.plan is not None or not (regulariser.smooth and regulariser.l2):
        return None
    peaks = (hardest.oracle.columns.highest_peak, hardest.certificate.target_peak)
    if not all(1 / LARGEST_ENTRY < peak < LARGEST_ENTRY for peak in peaks):
        return None
    shape = measure_shape(hardest, hardest.oracle.loss_at(hardest.oracle.by_rows()))
    structure = Structure(hardest.oracle.columns.whole, overrides.constants.systems)
    return _LanePlanner(shape, overrides, structure).plan(count)


class _LanePlanner(Planning):
    def plan(self, count: int) -> LanePlan | None:
        shape = self._shape
        lanes = self._overrides.constants.lanes
        valid = shape.ranks == 1 and shape.scores_per_row == 1 and not shape.on_disk and self._fits()
        # Lanes also pay for a copy of the rows, and for checking each gap twice.
        pays = count >= 2 * lanes.pass_cost and shape.condition <= lanes.most_condition
        estimates = self._estimates
        pays = pays and not (estimates.kernel_matrix_is_possible() and estimates.kernel_matrix_pays())
        alone = min(estimates.factorising_passes(), estimates.cg_passes(), self._costs.hard_passes)
        rival_passes = alone / lanes.pass_cost
        merges = shape.columns >= self._limits.cached_columns and self._estimates.can_copy_sparse_rows()
        newton_pays = pays and self._prefers_newton() and not self._forces("lane-ascent")
        if self._uses("lane-newton", valid and not shape.has_kinks, newton_pays):
            return LanePlan("newton", rival_passes, merges, block_size=self._block_size())
        ascent_pays = pays and self._ascent_passes() <= count * rival_passes
        if self._uses("lane-ascent", valid, ascent_pays):
            return LanePlan("ascent", rival_passes, merges, damps=self._has_weak_penalty())
        return None

    def _fits(self) -> bool:
        shape = self._shape
        arrays = ARRAYS_OF_PACK * 4 * LANES * (shape.rows + shape.columns)
        return arrays + 2 * LANE_ENTRY_BYTES * shape.nonzeros < shape.free_bytes

    def _ascent_passes(self) -> float:
        costs = self._costs
        passes = self._estimates.ascent_passes()
        return passes * costs.newton_steps / costs.steps_without_kinks if self._shape.has_kinks else passes

    def _prefers_newton(self) -> bool:
        is_all_in_block = self._shape.columns <= self._estimates.factorised_in(passes=1)
        return is_all_in_block or self._ascent_passes() > self._costs.cg_passes

    def _block_size(self) -> int | None:
        if not (self._few_columns or self._is_like_one_hot or not self._estimates.can_copy_sparse_rows()):
            return None
        return min(self._estimates.factorised_in(passes=1), self._limits.few_columns)

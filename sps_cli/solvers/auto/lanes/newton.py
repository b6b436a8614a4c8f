"""Newton-CG in all lanes of a pack, for losses without kinks (Lin, Weng and Keerthi, JMLR 9, 2008).

With the multipliers u of the present scores, minus the gradient is  r = sum(cost u a) - x,  and the gap of
those multipliers is |r|^2 / 2. A step solves  (I + sum(cost curvature a a')) d = r,  and searches the line.
Each lane has its own coefficients in CG and its own length, and all share each pass over the rows.
"""

import math

import numpy as np

from sps_cli.native.lanes import LANES, inner, mix, zero_lanes
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.lanes.outlook import Outlook
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.solvers.auto.lanes.preconditioner import LanePreconditioner
from sps_cli.system.arrays import Array, Floats

MOST_TRIALS = 20  # of a line search. It is Newton's method in a bracket, and mostly needs one or two
PASSES_OF_STEP = 4  # its gradient, diagonal, scores and losses, in products with the Hessian


class NewtonInLanes:
    def __init__(
        self, pack: Pack, outlook: Outlook, block_size: int | None, constants: AutoConstants
    ) -> None:
        rows = pack.rows
        self._pack = pack
        self._outlook = outlook
        self._systems = constants.systems
        self._tol_share = constants.thresholds.tol_share
        self._preconditioner = LanePreconditioner(pack, block_size, constants.systems)
        self._along, self._factors, self._curvatures = zero_lanes(3, rows.rows)
        self._direction, self._residual, self._solved, self._search = zero_lanes(4, rows.columns)
        self._counted = pack.all_rows  # the rows that have a multiplier or a curvature
        self._products = 0
        # A product reads the rows in order, which a pass of coordinate ascent does not.
        self._product_passes = rows.nonzeros / constants.costs.one_pass(rows.rows, rows.nonzeros)

    def run(self) -> None:
        pack = self._pack
        pack.take_starts()
        if pack.x.any():
            pack.multiply(pack.all_rows, pack.x, pack.terms.scores)
        losses, _, _ = self._advance(np.zeros(LANES))
        row_length = math.sqrt(pack.columns.row_squares(pack.threads).mean())
        while True:
            residual = self._residual
            residual[:] = pack.summed(pack.rows.combine, self._counted, self._factors)
            mix(1, residual[: pack.size], -1, pack.x[: pack.size])
            # Balancing the multipliers for a free intercept moves their sum by about a row for each unit.
            lengths = np.sqrt(2 * pack.half_square(residual))
            lengths += row_length * np.abs(residual[pack.size :]).sum(axis=0)
            objectives = losses + pack.half_square(pack.x)
            if not self._outlook.goes_on(self._products * self._product_passes, objectives, lengths**2 / 2):
                return
            self._preconditioner.update(self._counted, self._curvatures)
            losses = self._search_line(self._solve())
            self._products += PASSES_OF_STEP

    def _advance(self, steps: Floats) -> Floats:
        pack = self._pack
        self._counted, sums = pack.terms.advance(
            steps, self._along, pack.live, self._factors, self._curvatures, pack.threads
        )
        return sums

    def _solve(self) -> Floats:
        """Finds the direction by CG, which uses up the residual. Returns the decrements."""
        pack = self._pack
        direction = self._direction
        residual = self._residual
        solved = self._solved
        search = self._search
        self._preconditioner.solve(residual, solved)
        direction.fill(0)
        search[:] = solved
        sizes = inner(residual, solved)
        # Near the end, a step need only win what is left of the gap.
        needed = self._tol_share * self._outlook.tol / np.maximum(self._outlook.gaps, TINY)
        needed[self._outlook.gaps <= self._outlook.tol] = 0  # a first step that is taken all the same
        goals = sizes * np.maximum(self._systems.accuracy**2, needed)
        decrements = np.zeros(LANES)
        going = pack.live.copy()
        for _ in range(self._systems.cg_most_steps):
            product = self._hessian_times(search)
            lengths = np.where(going, sizes / np.maximum(inner(search, product), TINY), 0.0)
            decrements += lengths * sizes
            mix(1, direction, lengths, search)
            mix(1, residual, -lengths, product)
            self._preconditioner.solve(residual, solved)
            earlier_sizes = sizes
            sizes = inner(residual, solved)
            if not (sizes > goals)[going].any():
                break
            going &= sizes > self._systems.accuracy**2 * goals  # the others' steps are free until then
            mix(np.where(going, sizes / np.maximum(earlier_sizes, TINY), 0.0), search, 1, solved)
        return decrements

    def _hessian_times(self, vector: Array) -> Array:
        pack = self._pack
        product = pack.summed(pack.rows.gram_product, self._counted, self._curvatures, vector)
        mix(1, product[: pack.size], 1, vector[: pack.size])
        pack.count(len(self._counted))
        self._products += 1
        return product

    def _search_line(self, decrements: Floats) -> Floats:
        """Steps until the slope is a small share of the decrement. Returns the losses there."""
        pack = self._pack
        direction = self._direction
        pack.multiply(pack.all_rows, direction, self._along)
        penalty_slopes = inner(pack.x[: pack.size], direction[: pack.size])
        penalty_curvatures = 2 * pack.half_square(direction)
        low = np.zeros(LANES)
        high = np.full(LANES, np.inf)
        lengths = np.zeros(LANES)
        trials = pack.live.astype(np.float64)
        for _ in range(MOST_TRIALS):
            losses, slopes, curvatures = self._advance(trials - lengths)
            lengths = trials
            slopes += penalty_slopes + lengths * penalty_curvatures
            is_off = pack.live & (np.abs(slopes) > self._systems.accuracy / 2 * decrements)
            if not is_off.any():
                break
            low = np.where(slopes > 0, low, lengths)
            high = np.where(slopes > 0, lengths, high)
            by_newton = lengths - slopes / np.maximum(curvatures + penalty_curvatures, TINY)
            by_halving = np.where(high < np.inf, (low + high) / 2, 2 * low)
            trials = np.where((low < by_newton) & (by_newton < high), by_newton, by_halving)
            trials = np.where(is_off, trials, lengths)
        mix(1, pack.x, lengths, direction)
        return losses

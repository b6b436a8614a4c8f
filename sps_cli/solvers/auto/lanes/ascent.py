"""Dual coordinate ascent in all lanes of a pack. phases/coordinate.py has the method and its sources.

A row is read once for all lanes, and is set aside once it rests in all. A lane whose own estimate of its gap
is small stops stepping, and so stops keeping rows active. A pass over all rows then checks each lane's gap.
"""

import numpy as np

from sps_cli.native.coordinate import MARGIN_SHARE
from sps_cli.native.lane_ascent import LaneAscent
from sps_cli.native.lanes import LANES, mix, zero_lanes
from sps_cli.native.vectors import derive_seed
from sps_cli.solvers.auto.ascent.dual_point import LEAST_AVERAGED, ORDER_STREAM
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.lanes.damping import LaneDamping
from sps_cli.solvers.auto.lanes.outlook import Outlook
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.solvers.auto.lanes.subspace_step import subspace_step
from sps_cli.system.arrays import Array, Floats, Integers


class AscentInLanes:
    """It starts from zero, as weights alone are no start for it."""

    def __init__(
        self, pack: Pack, outlook: Outlook, damps: bool, seed: int, constants: AutoConstants
    ) -> None:
        rows = pack.rows
        self._pack = pack
        self._outlook = outlook
        self._constants = constants
        self._one_pass = constants.costs.one_pass(rows.rows, rows.nonzeros)
        order_seed = derive_seed(seed, ORDER_STREAM)
        self._kernel = LaneAscent(rows, pack.terms, pack.x, order_seed, constants.ascent.revisit_gain)
        self._damping = LaneDamping(pack, self._kernel, damps, constants)
        self._factors = zero_lanes(rows.rows)
        self._python_work = 0.0  # what the sweeps' Python has cost, in nonzeros visited
        self._gained = np.zeros(LANES)  # by the dual. Before any check, it is the best guess of the optimum
        self._last_gaps = np.zeros(LANES)
        self._average: Array | None = None  # of x since the last check, once a long tail with kinks has begun
        self._averaged = 0
        # The sweeps aim at this share of each optimum. It halves wherever they prove too hopeful.
        self._least_shares = np.full(LANES, constants.thresholds.tol_share * outlook.tol)
        # A subspace step costs about a pass, and some Python for each lane.
        python_of_step = len(pack.lanes) * constants.costs.step_overhead
        self._subspace_interval = constants.thresholds.patience * self._one_pass + python_of_step
        self._next_subspace_step = self._subspace_interval
        self._earlier_multipliers: Array | None = None

    @property
    def _work(self) -> float:
        return self._kernel.work + self._python_work

    def run(self) -> None:
        pack = self._pack
        kernel = self._kernel
        costs = self._constants.costs
        active = pack.all_rows.copy()
        total_costs = np.ones(pack.rows.rows, np.float32) @ pack.terms.costs  # about the objectives at zero
        ceilings = np.full(LANES, np.inf)
        goals = np.zeros(LANES)
        passes = 2 * costs.easy_passes  # before the next check. Most packs need only one
        long_tail = 2 * passes
        kernel.worth[:] = pack.live / np.maximum(total_costs, TINY)
        while True:
            hopeful = self._sweep_until(active, goals, ceilings, passes * self._one_pass)
            # A smooth loss keeps the scores of its multipliers, which the check overwrites.
            roots = None if pack.loss.has_prox else pack.terms.scores.copy()
            checked = self._point_to_check()
            objectives, gaps, sums = self._check(checked)
            was_live = pack.live.copy()
            goes_on = self._outlook.goes_on(self._work / self._one_pass, objectives, gaps)
            if checked is not pack.x:  # a lane ends at the point that was checked
                ends = was_live & ~pack.live if goes_on else was_live
                mix(~ends, pack.x, ends, checked)
            if not goes_on:
                return
            if pack.loss.has_kinks and self._work > long_tail * self._one_pass:
                self._average = zero_lanes(pack.rows.columns)
                self._averaged = 0
            self._least_shares[hopeful] /= 2
            ceilings = objectives
            goals = self._constants.ascent.gap_share * gaps
            kernel.worth[:] = np.where(pack.live, 1 / np.maximum(objectives, TINY), 0.0)
            active = kernel.active_rows()
            self._renew_damping(gaps, sums)
            if roots is not None:
                pack.terms.scores[:] = roots
            passes = long_tail

    def _point_to_check(self) -> Array:
        """With kinks, the objective pays for the jitter of x long after the dual has settled."""
        if self._average is None or self._averaged < LEAST_AVERAGED:
            return self._pack.x
        return self._average

    def _sweep_until(self, active: Integers, goals: Floats, ceilings: Floats, budget: float) -> Array:
        """Sweeps until each lane's gap looks below its goal. Returns a mask of the lanes that look done."""
        pack = self._pack
        kernel = self._kernel
        stop = self._work + budget
        while True:
            stepping = kernel.worth > 0
            active, gaps = self._sweep(active, stepping)
            if self._average is not None:
                share = 4 / (self._averaged + 4)  # the weights grow as the sweep's number cubed
                mix(1 - share, self._average, share, pack.x)
                self._averaged += 1
            looks_done = gaps <= self._least_shares * np.minimum(self._gained, ceilings)
            kernel.worth[looks_done] = 0
            stepping &= ~looks_done
            if self._work >= stop or not len(active) or (gaps <= goals)[stepping].all():
                return pack.live & ~stepping
            if pack.loss.has_prox and self._work >= self._next_subspace_step:
                self._step_in_subspace(stepping)

    def _step_in_subspace(self, stepping: Array) -> None:
        """The first call only notes the multipliers, as most runs end before a second."""
        pack = self._pack
        earlier = self._earlier_multipliers
        if earlier is not None and not subspace_step(pack, self._damping, stepping, earlier, self._factors):
            self._subspace_interval *= 2
        self._earlier_multipliers = pack.terms.multipliers.copy()
        self._next_subspace_step = self._work + self._subspace_interval

    def _sweep(self, active: Integers, stepping: Array) -> tuple[Integers, Floats]:
        """Returns the rows that are still active, and the gaps that the lanes are likely to have left."""
        pack = self._pack
        kernel = self._kernel
        visits = kernel.visits
        kept = []
        gaps = np.zeros(LANES)
        worst = np.zeros(LANES)
        pieces = sum(1 for _ in pack.pieces(active))
        for piece in range(pieces):  # they interleave, as the rows may be sorted by their class
            pack.check_stop()
            rows = np.ascontiguousarray(active[piece::pieces])
            count, own_gaps, gained, own_worst = kernel.sweep(rows)
            kept.append(rows[:count])
            gaps += own_gaps
            self._gained += gained
            worst = np.maximum(worst, own_worst)
        pack.products[stepping] += kernel.visits - visits
        self._python_work += self._constants.systems.cg_step_overhead
        kernel.margins[stepping] = MARGIN_SHARE * worst[stepping]
        # A row's gap is taken before its step. So what a sweep leaves is its gap times the latest rate.
        rates = np.minimum(gaps / np.maximum(self._last_gaps, TINY), 1.0)
        self._last_gaps = gaps
        return np.concatenate(kept), rates * gaps + self._damping.recentre(stepping)

    def _check(self, x: Array) -> tuple[Floats, Floats, Array]:
        """Returns the objectives and gaps on all rows, and the sums of rows behind the bounds."""
        pack = self._pack
        pack.multiply(pack.all_rows, x, pack.terms.scores)
        of_positive = of_negative = np.ones(LANES)
        if pack.free_intercept:  # a bound needs multipliers that sum to 0
            positive, negative = np.maximum(pack.terms.signed_sums(), TINY)
            of_positive = np.minimum(negative / positive, 1.0)
            of_negative = np.minimum(positive / negative, 1.0)
        listed, (losses, heights) = pack.terms.judge(of_positive, of_negative, pack.live, self._factors)
        sums = pack.summed(pack.rows.combine, listed, self._factors)
        objectives = losses + pack.half_square(x)
        return objectives, objectives - heights + pack.half_square(sums), sums

    def _renew_damping(self, gaps: Floats, sums: Array) -> None:
        """Frequent columns are damped from the start, or once a gap has under half of the digits."""
        pack = self._pack
        slowest = int(self._outlook.gaps.argmax())
        if self._outlook.gaps[slowest] ** 2 > self._outlook.tol:
            self._damping.damps_frequent = True
        if not self._damping.damps_frequent:
            return
        if pack.free_intercept:  # those were of balanced multipliers
            listed, _ = pack.terms.judge(1.0, 1.0, pack.live, self._factors)
            sums = pack.summed(pack.rows.combine, listed, self._factors)
        self._damping.renew(slowest, float(gaps[slowest]), sums)

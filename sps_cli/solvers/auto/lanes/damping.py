"""The proximal terms of ascent/damping.py in lanes. All lanes share the metric, and each has its centres."""

import numpy as np

from sps_cli.native.lane_ascent import LaneAscent
from sps_cli.native.lanes import mix, zero_lanes
from sps_cli.solvers.auto.ascent.damping import choose_damping
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.system.arrays import Array, Floats, Integers

LOGISTIC_AT_ZERO = 0.25  # its curvature


class LaneDamping:
    """Without `damps_frequent`, only a free intercept has a proximal term."""

    def __init__(
        self, pack: Pack, kernel: LaneAscent, damps_frequent: bool, constants: AutoConstants
    ) -> None:
        self._pack = pack
        self._kernel = kernel
        self._constants = constants
        self._kept_leverage = constants.ascent.first_leverage
        self.damps_frequent = damps_frequent
        self.metric = np.ones(pack.rows.columns, np.float32)
        self._damped: Integers = np.empty(0, np.int64)
        self._penalised = 0  # of the damped columns. A free intercept follows them
        self._shares = zero_lanes(0)
        self._memory = zero_lanes(0)
        self._centres = zero_lanes(0)
        weakest = len(pack.lanes) - 1  # the penalties of a path fall
        self._choose(weakest, np.flatnonzero(pack.terms.costs[:, weakest]), LOGISTIC_AT_ZERO)

    def _choose(self, lane: int, rows: Integers, smooth_curvatures: Floats | float) -> None:
        """Sets the metric that suits these rows of one lane, and centres the terms on the present weights."""
        pack = self._pack
        columns = pack.columns
        conjugate = pack.loss.constants["quadratic"] if pack.loss.has_prox else 1 / smooth_curvatures
        of_loss = conjugate / np.maximum(pack.terms.costs[:, lane].astype(np.float64), TINY)
        self._damped, shares = choose_damping(
            columns,
            pack.free_intercept,
            1,
            rows,
            of_loss,
            self._kept_leverage,
            self.damps_frequent,
            self._constants,
        )
        self._shares = shares[:, None].astype(np.float32)
        self._penalised = int(np.searchsorted(self._damped, pack.size))
        self._memory = 1 - self._shares
        self._memory[self._penalised :] = 1
        self._centres = pack.x[self._damped]
        self.metric.fill(1)
        self.metric[self._damped] = shares
        if (self._damped < columns.matrix.columns).any():
            squares = pack.rows.squares(self.metric)
        else:
            of_constant = columns.constant**2 * self.metric[-1]
            squares = (columns.row_squares(pack.threads) + of_constant).astype(np.float32)
        self._kernel.set_metric(self.metric if len(shares) else None, squares)

    def recentre(self, stepping: Array) -> Floats | float:
        """Moves these lanes' centres to x. Returns the part of each gap that their terms had left."""
        if not len(self._damped):
            return 0.0
        x = self._pack.x
        weights = x[self._damped]
        travelled = (weights - self._centres) * stepping
        self._centres += travelled
        moved = self._memory * travelled
        x[self._damped] = weights + moved
        lags = moved / self._shares
        # The imbalance of a free intercept's multipliers counts in full.
        return np.square(lags[: self._penalised]).sum(axis=0) / 2 + np.abs(lags[self._penalised :]).sum(
            axis=0
        )

    def renew(self, lane: int, gap: float, sums: Array) -> None:
        """Suits the metric to one lane with this gap. It overwrites the `sums` of cost * multiplier * row."""
        pack = self._pack
        ascent = self._constants.ascent
        penalised = self._damped[: self._penalised]
        lag = float(np.square(pack.x[penalised, lane] - sums[penalised, lane]).sum()) / 2
        if lag > ascent.large_lag * gap:
            self._kept_leverage *= 2
        elif lag < ascent.small_lag * gap:
            self._kept_leverage = max(self._kept_leverage / 2, ascent.least_leverage)
        sizes = np.abs(pack.terms.multipliers[:, lane].astype(np.float64))
        self._choose(lane, self._free_rows(lane), np.maximum(sizes * (1 - sizes), TINY))
        sums[self._damped] = self._shares * sums[self._damped] + self._memory * self._centres
        mix(~pack.live, pack.x, pack.live, sums)

    def _free_rows(self, lane: int) -> Integers:
        """Returns the rows whose multiplier is not at an end of its interval."""
        pack = self._pack
        multipliers = pack.terms.multipliers[:, lane]
        constants = pack.loss.constants
        is_free = multipliers != 0
        for end in (constants["low"], constants["high"], constants["reach"], -constants["reach"]):
            is_free &= multipliers != np.float32(end)
        return np.flatnonzero(is_free)

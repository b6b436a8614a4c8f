"""The loss on a changing sample, at a moving point, with every product that can be reused kept."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from sps_cli.native.vectors import derive_seed, permutation
from sps_cli.problem.oracle import Evaluation
from sps_cli.problem.problem import Problem
from sps_cli.system.arrays import Floats

SHUFFLE_STREAM = 1  # keeps these random numbers apart from others of the same seed
REFRESH_EVERY = 100  # moves, after which the scores are computed anew, so that their rounding cannot add up
# `Terms.sweep` returns five sums. This one is that of the multipliers' magnitudes.
SWEEP_SUMS = 5
MASS = 2

# A step and a factor, which say that the new point is factor * (x + step * direction) on the last line.
Shortcut = tuple[float, float]


class SampledLoss(Protocol):
    """The loss as the SPS loop sees it: a mean over a sample, at a present point."""

    total: int | None  # the number of all rows, or None if there is no last row
    size: int  # of the sample, and 0 before the first one

    @property
    def fev(self) -> int: ...

    def resample(self, size: int, redraw: bool) -> None:
        """Grows the sample to this size, or draws it anew."""

    def move_to(self, x: Floats, shortcut: Shortcut | None = None) -> None:
        """Makes x the present point. With a shortcut, its scores follow from those that are known."""

    def evaluate(self) -> Evaluation:
        """Returns the sample's loss and cut at the present point."""

    def line(self, direction: Floats) -> Callable[[float], float]:
        """Returns the sample's loss at x + step * direction, as a function of the step."""

    def steepest(self, direction: Floats) -> Floats:
        """Returns the loss's subgradient g with the greatest g . direction. It is asked only at a kink."""


class RowSample:
    """The first `size` rows of a seeded shuffle. In a team, each member gives a share of its own rows."""

    def __init__(self, problem: Problem, seed: int, shuffle: bool) -> None:
        oracle = problem.oracle
        self._all_rows = oracle
        self._places = problem.places
        self._free_intercept = problem.free_intercept
        self._seed = seed
        self._shuffle = shuffle
        self.oracle = oracle  # has the rows in the order of the sample
        self.total: int | None = oracle.rows
        self.size = 0
        self.rows = 0  # in a team, rounding the shares may put this a little above `size`
        self._draws = 0
        self._x = np.zeros(oracle.dimension)
        self.scores = oracle.by_rows()
        self._along = oracle.by_rows()  # the scores of the last line's direction
        self._multipliers = oracle.by_rows()
        self._row_sum = oracle.to_data(self._x)  # a running sum, which follows the multipliers' changes
        self._greatest_mass = 0.0  # that the running sum has had, which sizes its rounding
        self._moves = 0  # since the scores were computed anew
        # Each of these counts leading local rows.
        self._rows_in_sample = 0
        self._rows_with_score = 0
        self._rows_on_line = 0

    @property
    def fev(self) -> int:
        return self._all_rows.fev

    def resample(self, size: int, redraw: bool) -> None:
        if redraw or not self.size:
            partial = size < self._all_rows.rows
            if partial:
                self._draws += 1
            self._order_rows(partial)
            self._forget_scores()
        self._set_size(size)

    def _order_rows(self, partial: bool) -> None:
        """Shuffles for a partial sample. Without `shuffle`, the first draw keeps the order of the data."""
        oracle = self._all_rows
        if partial and (self._shuffle or self._draws > 1):
            stream = derive_seed(self._seed, SHUFFLE_STREAM)
            seed = derive_seed(stream, self._draws << 32 | oracle.team.rank)
            oracle = oracle.subset(permutation(oracle.matrix.rows, seed))
        self.oracle = oracle

    def _set_size(self, size: int) -> None:
        oracle = self._all_rows
        self.size = size
        if self._places is not None and self.oracle is oracle and size < oracle.rows:
            # Unshuffled, a team takes the same leading rows of the data as one process would.
            self._rows_in_sample = int(np.searchsorted(self._places, size))
            self.rows = sum(oracle.team.gather(self._rows_in_sample))
        else:
            shares = [(size * rows + oracle.rows - 1) // oracle.rows for rows in oracle.local_rows]
            self._rows_in_sample = shares[oracle.team.rank]
            self.rows = sum(shares)

    def _forget_scores(self) -> None:
        self._multipliers[: self._rows_in_sample] = 0
        self._row_sum[:] = 0
        self._greatest_mass = 0.0
        self._moves = 0
        self._rows_with_score = 0
        self._rows_on_line = 0

    def move_to(self, x: Floats, shortcut: Shortcut | None = None) -> None:
        self._x = x
        self._moves += 1
        known = self._rows_on_line if shortcut else 0
        self._rows_with_score = known
        self._rows_on_line = 0
        if self._moves >= REFRESH_EVERY:
            self._forget_scores()
        elif shortcut and known:
            step, factor = shortcut
            scores = self.scores[:known]
            scores += step * self._along[:known]
            if factor != 1:
                scores *= factor
                if self._free_intercept:  # the projection did not scale it
                    scores += (1 - factor) * x[-self._all_rows.scores_per_row :]

    def evaluate(self) -> Evaluation:
        sweep = self.oracle.terms.sweep
        known = self._rows_with_score
        sums = np.zeros(SWEEP_SUMS)
        if known:
            sums += sweep(None, self.scores, self._multipliers, self._row_sum, 0, known)
        if known < self._rows_in_sample:
            raw = self.oracle.to_data(self._x)
            sums += sweep(raw, self.scores, self._multipliers, self._row_sum, known, self._rows_in_sample)
            self._rows_with_score = self._rows_in_sample
        self._greatest_mass = max(self._greatest_mass, float(sums[MASS]))
        sums[MASS] = self._greatest_mass
        return self.oracle.evaluation(sums, self._row_sum, self.rows)

    def line(self, direction: Floats) -> Callable[[float], float]:
        oracle = self.oracle
        local_rows = self._rows_in_sample
        rows = self.rows
        oracle.scores(direction, self._along[:local_rows], rows)
        self._rows_on_line = local_rows

        def loss_at(step: float) -> float:
            local = oracle.terms.loss_along(self.scores, self._along, step, local_rows)
            return oracle.total(local)[0] / rows

        return loss_at

    def steepest(self, direction: Floats) -> Floats:
        scores = self.scores[: self._rows_in_sample]
        change = self.oracle.steepest_change(scores, self._multipliers, direction)
        return -self.oracle.mean_row(self._row_sum + change, self.rows)

    def state(self) -> dict[str, Any]:
        """A team keeps no scores, as it may resume with the rows shared out in another way."""
        state: dict[str, Any] = {
            "size": self.size,
            "draws": self._draws,
            "shuffled": self.oracle is not self._all_rows,
        }
        if self._all_rows.team.size == 1:
            state["updates"] = self._moves
            state["scores"] = self.scores[: self._rows_with_score].copy()
            state["slope"] = self._row_sum.copy()
            state["greatest_mass"] = self._greatest_mass
        return state

    def restore(self, state: dict[str, Any], x: Floats) -> None:
        self._x = x
        self._draws = state["draws"]
        self._order_rows(partial=state["shuffled"])
        self._set_size(state["size"])
        if "scores" in state and self._all_rows.team.size == 1:
            self._moves = state["updates"]
            self._rows_with_score = len(state["scores"])
            self.scores[: self._rows_with_score] = state["scores"]
            self.evaluate()  # the multipliers follow from the scores; the row sum's last bits do not
            self._row_sum[:] = state["slope"]
            self._greatest_mass = state["greatest_mass"]

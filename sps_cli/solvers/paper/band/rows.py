"""The rows in the band, and coordinate steps on their multipliers.

A row is in the band if its residual is within the width of one at which its multiplier would change. That
holds near a kink, wherever the loss is curved, and for a multiplier that disagrees with its residual. No
multiplier is ever reset: what the sweeps have found stays for the next step.

Each member of a team steps as if all the others changed the move as it does. The mean of their moves then
needs no check (CoCoA+: Ma et al., ICML 2015).
"""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from sps_cli.native.coordinate import Ascent, active_rows
from sps_cli.native.move import Move
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers

if TYPE_CHECKING:
    from sps_cli.problem.joint import JointOracle

REVISIT_GAIN = 10.0  # a row that gains this many times the mean is visited again, as near copies need
# What visiting a row out of order costs, and what starting a sweep from Python does, counted in nonzeros.
ROW_COST = 16
SWEEP_COST = 1000
MARGIN_SHARE = 0.3  # of the worst error: a row that is further from a tie of classes rests for this step


class Swept(NamedTuple):
    """What some sweeps did, on one member of a team."""

    products: float
    work: float  # in nonzeros
    error: float  # the sum of the rows' weighted linearisation errors in the last sweep


class BandRows(ABC):
    """The sweeps change `multipliers`, and the move with them. Each kind of loss has a subclass."""

    def __init__(self, oracle: Oracle, move: Move, multipliers: Floats) -> None:
        self._oracle = oracle
        self._move = move
        self._multipliers = multipliers
        self._squares = np.zeros(oracle.matrix.rows)
        self._levers = np.zeros(oracle.matrix.rows)
        self._lever_amounts = np.zeros(oracle.scores_per_row)
        self._active: Integers = np.empty(0, np.int64)

    def enclose(self, scores: Floats, width: float, seed: int) -> int:
        """Finds the band at these scores, once the move has begun. Returns its number of local rows."""
        oracle = self._oracle
        self._active = self._members(scores, width)
        self._move.measure_rows(oracle.matrix, self._active, self._squares, self._levers, oracle.threads)
        self._prepare(scores, derive_seed(seed, oracle.team.rank))
        return len(self._active)

    def sweep(self, goal: float, budget: float) -> Swept:
        """Sweeps at least once, and until the rows' errors sum to `goal` or the `budget` of work is spent."""
        swept, kept = self._sweep(goal, budget)
        self._active = self._active[:kept]
        self._move.add_levers(self._lever_amounts)
        return swept

    @abstractmethod
    def _members(self, scores: Floats, width: float) -> Integers: ...

    @abstractmethod
    def _prepare(self, scores: Floats, seed: int) -> None: ...

    @abstractmethod
    def _sweep(self, goal: float, budget: float) -> tuple[Swept, int]:
        """Also returns how many rows are not at rest. Those now lead the active ones."""


class RowsOfOneScore(BandRows):
    def __init__(self, oracle: Oracle, move: Move, multipliers: Floats) -> None:
        super().__init__(oracle, move, multipliers)
        self._ascent = Ascent(oracle.terms, move.raw, multipliers, None, 0)
        self._ascent.revisit_gain = REVISIT_GAIN

    def _members(self, scores: Floats, width: float) -> Integers:
        return active_rows(self._oracle.terms, self._multipliers, scores, width)

    def _prepare(self, scores: Floats, seed: int) -> None:
        move = self._move
        undamped = np.empty(0, np.int64), np.empty(0), np.empty(0)
        self._ascent.set_metric(move.raw_steps, move.raw_steps[-1], self._squares, *undamped)
        self._ascent.set_origin(scores, seed)
        self._ascent.set_lever(self._levers, move.gain * move.coupling, self._lever_amounts)

    def _sweep(self, goal: float, budget: float) -> tuple[Swept, int]:
        ascent = self._ascent
        products = ascent.products
        work = ascent.work
        kept, error = ascent.run(self._active, goal, math.ceil(budget))
        return Swept(ascent.products - products, ascent.work - work, error), kept


class RowsOfAllClasses(BandRows):
    """A joint loss has a kink where the pieces of two classes tie."""

    def __init__(self, oracle: "JointOracle", move: Move, multipliers: Floats) -> None:
        from sps_cli.native.joint_ascent import RowSteps

        super().__init__(oracle, move, multipliers)
        self._terms = oracle.terms
        self._steps = RowSteps(oracle.terms, multipliers, move.raw_steps, self._squares)
        self._scores = oracle.by_rows()
        self._seed = 0
        self._margin = math.inf

    def _members(self, scores: Floats, width: float) -> Integers:
        chosen = self._oracle.weights > 0
        if self._oracle.loss.has_kinks:
            near = self._terms.leads(scores) <= width
            chosen &= near | (self._terms.gaps(scores, self._multipliers) > 0)
        return np.flatnonzero(chosen)

    def _prepare(self, scores: Floats, seed: int) -> None:
        self._scores = scores
        self._seed = seed
        self._margin = math.inf
        self._steps.set_lever(self._levers, self._move.gain * self._move.coupling, self._lever_amounts)

    def _sweep(self, goal: float, budget: float) -> tuple[Swept, int]:
        active = self._active
        products = 0
        work = 0
        error = 0.0
        while len(active):
            self._seed = derive_seed(self._seed, 0)
            visit = self._steps.visit(active, self._move.raw, 1.0, self._margin, self._seed, self._scores)
            products += len(active) * self._oracle.scores_per_row
            work += visit["work"] + ROW_COST * len(active) + SWEEP_COST
            error = visit["gap"]
            active = active[: visit["kept"]]
            self._margin = MARGIN_SHARE * visit["worst"]
            if not error > goal or work >= budget:
                break
        return Swept(products, work, error), len(active)


def band_rows(oracle: Oracle, move: Move, multipliers: Floats) -> BandRows:
    if oracle.loss.joins_classes:
        return RowsOfAllClasses(cast("JointOracle", oracle), move, multipliers)
    return RowsOfOneScore(oracle, move, multipliers)

"""A piecewise linear loss with a multiplier for each row, which is free where the row is near a kink."""

import numpy as np

from sps_cli.native.band import Band
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats


class Banded:
    """`minus_gradient` is minus an approximate subgradient: the mean of weight * multiplier * row."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, columns = oracle, oracle.columns
        self.multipliers, self.minus_gradient = oracle.by_rows(), np.zeros(oracle.dimension)
        self._squares = oracle.matrix.row_squares(columns.scale, oracle.threads) + columns.constant**2
        self.mean_square = oracle.total_of(float(self._squares.sum())) / oracle.rows

    def enclose(self, scores: Floats, width: float) -> int:
        """Moves the band to these scores. Returns how many multipliers of the whole team are in it."""
        raise NotImplementedError

    def shorten(self, g: Floats, step: float, goal: float, most_sweeps: int, seed: int) -> tuple[int, float]:
        """Coordinate steps on the band's multipliers. Returns their products, and the first sweep's saving.

        Each member of a team acts as if all the others changed g as it does. Their changes can then be added
        without a check (CoCoA+: Ma et al., ICML 2015).
        """
        raise NotImplementedError

    def _grow(self, growth: Floats) -> None:
        self.minus_gradient = self.minus_gradient + self._oracle.mean_row(growth)

    def _account(self, growth: Floats, products: float, saved: float) -> tuple[int, float]:
        """Joins the members' sweeps."""
        oracle = self._oracle
        self._grow(growth)
        products, saved = oracle.total(np.array([products, saved])).tolist()
        oracle.count(products)
        return int(products), saved / oracle.team.size

    def cut(self, balanced: bool) -> Cut:
        """Summed afresh, so that neither a bound nor a checkpoint carries the running sum's rounding."""
        cut = self._oracle.cut_of(self.multipliers)
        self.minus_gradient = cut.minus_gradient
        return self._oracle.cut_of(self._oracle.balanced(self.multipliers)) if balanced else cut


class BandedLoss(Banded):
    """For one score a row."""

    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle)
        metric = oracle.columns.to_data(oracle.columns.factors)
        self._band = Band(oracle.terms, self.multipliers, self._squares, metric, oracle.columns.scaled)

    def enclose(self, scores: Floats, width: float) -> int:
        growth = np.zeros(self._oracle.matrix.columns + 1)
        self._band.enclose(scores, width, growth)
        self._grow(growth)
        return int(self._oracle.total_of(self._band.count))

    def shorten(self, g: Floats, step: float, goal: float, most_sweeps: int, seed: int) -> tuple[int, float]:
        oracle, team = self._oracle, self._oracle.team
        raw, growth = oracle.columns.to_data(g), np.zeros(oracle.matrix.columns + 1)
        sweeps, saved = self._band.shorten(
            raw, team.size / oracle.rows, step, goal, most_sweeps, derive_seed(seed, team.rank), growth
        )
        return self._account(growth, sweeps * self._band.count, saved)

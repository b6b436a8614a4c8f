"""The kink band for Crammer and Singer's loss: a row is in it where two classes' pieces nearly tie."""

import math

import numpy as np

from sps_cli.native.vectors import derive_seed
from sps_cli.problem.banded import Banded
from sps_cli.problem.joint import JointOracle
from sps_cli.system.arrays import Floats, Integers


class JointBanded(Banded):
    _oracle: JointOracle

    def __init__(self, oracle: JointOracle) -> None:
        super().__init__(oracle)
        self._steps, self._scores = oracle.row_steps(self.multipliers), oracle.by_rows()
        self._members: Integers = np.empty(0, np.int64)

    def enclose(self, scores: Floats, width: float) -> int:
        oracle, terms, self._scores = self._oracle, self._oracle.terms, scores
        self._members = np.flatnonzero((terms.leads(scores) < width) & (oracle.weights > 0))
        held, growth = self.multipliers[self._members], np.zeros(terms.length)
        terms.sweep(None, scores, self.multipliers, growth, 0, len(scores))
        growth += self._row_sum(held - self.multipliers[self._members])
        self.multipliers[self._members] = held
        self._grow(growth)
        return int(oracle.total_of(held.size))

    def _row_sum(self, changes: Floats) -> Floats:
        oracle, members = self._oracle, self._members
        return oracle.terms_of(members).combine(oracle.weights[members, None] * changes)

    def shorten(self, g: Floats, step: float, goal: float, most_sweeps: int, seed: int) -> tuple[int, float]:
        """That is dual ascent on the proximal step, whose end is x - step * g."""
        oracle, team, savings = self._oracle, self._oracle.team, list[float]()
        held, moved = self.multipliers[self._members], oracle.to_data(-step * g)
        while len(savings) < most_sweeps and (not savings or savings[-1] > goal):
            order, gain = (
                derive_seed(derive_seed(seed, team.rank), len(savings)),
                step * team.size / oracle.rows,
            )
            visit = self._steps.visit(self._members.copy(), moved, gain, math.inf, order, self._scores)
            savings.append(2 * visit["gain"] * gain / step**2)
        return self._account(
            self._row_sum(self.multipliers[self._members] - held), len(savings) * held.size, savings[0]
        )

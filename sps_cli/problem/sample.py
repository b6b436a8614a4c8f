"""The loss on a changing sample, at a moving point, with every product that can be reused kept."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from sps_cli.native.vectors import derive_seed, permutation
from sps_cli.problem.oracle import Evaluation
from sps_cli.problem.problem import Problem
from sps_cli.system.arrays import Floats

SHUFFLE_STREAM = 1
REFRESH_EVERY = 100  # cached updates between fresh products, against drift

Shortcut = tuple[float, float]  # the new point is factor * (x + step * direction), for (step, factor)


class SampledLoss(Protocol):
    total: int | None  # None where there is no last row
    size: int

    @property
    def fev(self) -> int: ...

    def resample(self, size: int, redraw: bool) -> None:
        """Grows the sample, or draws it anew."""

    def move_to(self, x: Floats, shortcut: Shortcut | None = None) -> None: ...

    def evaluate(self) -> Evaluation: ...

    def line(self, direction: Floats) -> Callable[[float], float]:
        """The sample's loss at x + step * direction, as a function of the step."""

    def steepest(self, direction: Floats) -> Floats:
        """The subgradient g of the loss with the greatest g . direction. Asked only where there are kinks."""


class RowSample:
    """The first `size` rows of a seeded shuffle. In a team, each member gives a share of its own."""

    def __init__(self, problem: Problem, seed: int, shuffle: bool) -> None:
        self._all = self.oracle = problem.oracle
        self._places, self._free_intercept = problem.places, problem.free_intercept
        self._seed, self._shuffle = seed, shuffle
        self.total: int | None = self._all.rows
        self.size = self._draws = 0
        self.scores, self._along, self._multipliers = (self._all.by_rows() for _ in range(3))
        self._x = np.zeros(self._all.dimension)
        self._row_sum = self._all.to_data(self._x)
        # Local rows in the sample, those with a valid score, and those with a product along the last line.
        self._local = self._scored = self._lined = 0
        self.rows = 0  # in a team, rounding may put it a little above `size`
        self._updates, self._greatest_mass = 0, 0.0

    @property
    def fev(self) -> int:
        return self._all.fev

    def resample(self, size: int, redraw: bool) -> None:
        if redraw or not self.size:
            self._draws += size < self._all.rows
            self._draw(size < self._all.rows)
            self._forget()
        self._set_size(size)

    def _draw(self, partial: bool) -> None:
        self.oracle = self._all
        if partial and (self._shuffle or self._draws > 1):
            seed = derive_seed(
                derive_seed(self._seed, SHUFFLE_STREAM), self._draws << 32 | self._all.team.rank
            )
            self.oracle = self._all.subset(permutation(self._all.matrix.rows, seed))

    def _set_size(self, size: int) -> None:
        self.size = size
        if self._places is not None and self.oracle is self._all and size < self._all.rows:
            self._local = int(np.searchsorted(self._places, size))
            self.rows = sum(self._all.team.gather(self._local))
        else:
            shares = [-(-size * rows // self._all.rows) for rows in self._all.local_rows]
            self._local, self.rows = shares[self._all.team.rank], sum(shares)

    def _forget(self) -> None:
        self._multipliers[: self._local] = self._row_sum[:] = 0
        self._scored = self._lined = self._updates = 0
        self._greatest_mass = 0.0

    def move_to(self, x: Floats, shortcut: Shortcut | None = None) -> None:
        self._x = x
        self._updates += 1
        self._scored, self._lined = self._lined if shortcut else 0, 0
        if self._updates >= REFRESH_EVERY:
            self._forget()
        elif shortcut and self._scored:
            step, factor = shortcut
            scores = self.scores[: self._scored]
            scores += step * self._along[: self._scored]
            if factor != 1:
                scores *= factor
                if self._free_intercept:
                    scores += (1 - factor) * x[-self._all.scores_per_row :]

    def evaluate(self) -> Evaluation:
        sweep, sums = self.oracle.terms.sweep, np.zeros(5)
        state = self.scores, self._multipliers, self._row_sum
        if self._scored:
            sums += sweep(None, *state, 0, self._scored)
        if self._scored < self._local:
            raw = self.oracle.to_data(self._x)
            sums += sweep(raw, *state, self._scored, self._local)
            self._scored = self._local
        self._greatest_mass = sums[2] = max(self._greatest_mass, float(sums[2]))
        return self.oracle.evaluation(sums, self._row_sum, self.rows)

    def line(self, direction: Floats) -> Callable[[float], float]:
        oracle, local, rows = self.oracle, self._local, self.rows
        oracle.scores(direction, self._along[:local], rows)
        self._lined = local
        return lambda step: (
            oracle.total(oracle.terms.loss_along(self.scores, self._along, step, local))[0] / rows
        )

    def steepest(self, direction: Floats) -> Floats:
        change = self.oracle.steepest_change(self.scores[: self._local], self._multipliers, direction)
        return -self.oracle.mean_row(self._row_sum + change, self.rows)

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {
            "size": self.size,
            "draws": self._draws,
            "shuffled": self.oracle is not self._all,
        }
        if self._all.team.size == 1:
            state |= {"updates": self._updates, "scores": self.scores[: self._scored].copy()}
            state |= {"slope": self._row_sum.copy(), "greatest_mass": self._greatest_mass}
        return state

    def restore(self, state: dict[str, Any], x: Floats) -> None:
        self._draws, self._x = state["draws"], x
        self._draw(state["shuffled"])
        self._set_size(state["size"])
        if "scores" in state and self._all.team.size == 1:
            self._updates, self._scored = state["updates"], len(state["scores"])
            self.scores[: self._scored] = state["scores"]
            self.evaluate()  # the multipliers follow from the scores; the row sum's last bits do not
            self._row_sum[:], self._greatest_mass = state["slope"], state["greatest_mass"]

"""The descent procedure on a band around the kinks: our extension of the SPS loop.

The paper picks among the subgradients of rows exactly on a kink, and rows almost never are. Here each row
within `width` of a kink may take any multiplier u_i that the kink allows. With the residuals r_i and

    g(u) = 2 l2 x - mean(u_i a_i)                       an e(u)-subgradient, where
    e(u) = mean(loss_i - u_i r_i + epsilon |u_i|)       is its linearisation error,

the procedure takes the u that minimises  zeta / 2 |g(u)|^2 + e(u).  That is the dual of a proximal step of
length zeta, as in a bundle method, and it is solved by coordinate steps from the last iteration's u. With l1
or a set, g is the gradient mapping (x - prox(x - zeta g)) / zeta. The same u gives the certificate its cut.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from sps_cli.native.vectors import derive_seed
from sps_cli.problem.banded import Banded, BandedLoss
from sps_cli.problem.problem import Problem
from sps_cli.problem.sample import RowSample
from sps_cli.solvers.paper.spectral import Spectral
from sps_cli.solvers.paper.step_size import Search, StepRule
from sps_cli.solvers.record import State
from sps_cli.system.arrays import Floats

if TYPE_CHECKING:
    from sps_cli.problem.joint import JointOracle

PUBLISHED_STEPS = 50  # enough for strong penalties, and for the sample to fill
ORDER_STREAM = 5
FIRST_WIDTH = 0.3  # of a typical residual. It matters little, as the width then follows the steps
# The width, over the mean change of a score in a trial step. Rows jump across a narrow band, and a wide one
# spends its sweeps on rows that never reach a kink.
FIRST_WIDTH_RATIO, LEAST_WIDTH_RATIO, GREATEST_WIDTH_RATIO = 2.0, 0.25, 8.0
SWEEP_PASSES = 2  # of FEV for one choice of u: it need not be exact, as the next step goes on from it
SMALL_SAVING = 1e-3  # of |g|^2: a sweep that saves less is the last
# Few long rows that point nearly the same way need up to so many times more sweeps. Their optimum is tiny, so
# the saving that ends the sweeps falls with the effort's fourth power: to 1e-9.
MOST_EFFORT = 32
ROUNDS = 10  # of sweeps, between which g is mapped anew, or summed over ranks
WORK_BETWEEN_LOOKS = 3e7  # nonzeros between looks at the watch
SHORTEST_COEFFICIENT = 1e-4  # the paper's lower safeguard, here for rows and residuals of size 1
MOST_HALVINGS = 60  # after so many, a step no longer changes x


class KinkBand:
    """`widest` is the user's width, at which the band opens and which it never exceeds, or else None."""

    def __init__(
        self, problem: Problem, sample: RowSample, spectral: Spectral, widest: float | None, seed: int
    ) -> None:
        self._problem, self._sample, self._spectral = problem, sample, spectral
        self._widest, self._seed = widest, derive_seed(seed, ORDER_STREAM)
        self._width = self._residual_size = 0.0
        self._effort, self._width_ratio = 1, FIRST_WIDTH_RATIO
        self._rows_inside, self._out_of_sweeps, self._fell_short = 0, False, False

    def is_due(self, k: int) -> bool:
        return k > PUBLISHED_STEPS and self._sample.size == self._sample.total

    def open(self, mean_loss: float) -> None:
        self._residual_size = 1.0 if self._problem.oracle.loss.classifies else mean_loss or 1.0
        self._width = self._widest or FIRST_WIDTH * self._residual_size
        self._shift_safeguards()

    @cached_property
    def _loss(self) -> Banded:
        """Made when the band opens, as only then is the order of the rows final."""
        oracle = self._sample.oracle
        if not oracle.loss.joins_classes:
            return BandedLoss(oracle)
        from sps_cli.problem.joint_banded import JointBanded

        return JointBanded(cast("JointOracle", oracle))

    def _shift_safeguards(self) -> None:
        l2 = self._problem.regulariser.l2
        # Long rows need a shorter coefficient than the paper allows. None exceeds the penalty's own.
        self._spectral.shift_safeguards(
            SHORTEST_COEFFICIENT * self._residual_size / (self._loss.mean_square or 1.0),
            1 / (2 * l2) if l2 else math.inf,
        )

    def subgradient(self, x: Floats, k: int) -> Floats:
        oracle, loss = self._problem.oracle, self._loss
        self._rows_inside = inside = loss.enclose(self._sample.scores, self._width)
        g, left = self._mapped(x), self._effort * SWEEP_PASSES * oracle.rows * oracle.scores_per_row
        # Only then does the kernel's own copy of g stay true from sweep to sweep.
        exact = self._problem.regulariser.smooth and oracle.team.size == 1
        share = min(
            left / (1 if exact else ROUNDS), WORK_BETWEEN_LOOKS * oracle.rows / max(oracle.nonzeros, 1)
        )
        seed = derive_seed(self._seed, k)
        while inside and left > 0:
            goal, sweeps = SMALL_SAVING / self._effort**4 * float(g @ g), math.ceil(min(share, left) / inside)
            products, saved = loss.shorten(g, self._spectral.value, goal, sweeps, derive_seed(seed, left))
            g, left = self._mapped(x), left - products
            if not saved > goal or exact and products < sweeps * inside:
                break
        self._out_of_sweeps = left <= 0
        return g

    def _mapped(self, x: Floats) -> Floats:
        return self._problem.regulariser.gradient_mapping(x, -self._loss.minus_gradient, self._spectral.value)

    def choose(self, rule: StepRule, search: Search) -> float:
        """The rule's step, halved if need be: its last resort is untested, and can undo all progress.

        The width then follows how far the rule's first trial moves the scores.
        """
        value_at, longest = search.line(), rule.longest(search.k)
        step = rule.choose(search._replace(line=lambda: value_at))
        for _ in range(MOST_HALVINGS):
            if value_at(step) <= search.reference:
                break
            step /= 2
        wanted = self._width_ratio * longest * self._sample.mean_change()
        self._width = min(max(self._width / 2, wanted), self._widest or math.inf)
        self._fell_short = step < longest
        if self._fell_short:
            self._learn_from_failure()
        return step

    def _learn_from_failure(self) -> None:
        """An exact u on all rows would have passed the first trial: the band or its sweeps fell short."""
        few_rows = self._rows_inside <= self._problem.oracle.dimension
        if few_rows:  # with more, u is not unique, and further sweeps only cost
            self._effort = min(2 * self._effort, MOST_EFFORT)
        if not self._out_of_sweeps:
            self._width_ratio = min(2 * self._width_ratio, GREATEST_WIDTH_RATIO)
        elif not few_rows:
            self._width_ratio = max(self._width_ratio / 2, LEAST_WIDTH_RATIO)

    def restrain(self, before: float) -> None:
        """u suits only a coefficient near its own. A failed trial shows that this one was too long for it."""
        self._spectral.confine(before / 2, before / 2 if self._fell_short else 2 * before)

    def certify(self, x: Floats, objective: float) -> tuple[Floats, float, float | None]:
        """The point to report, its objective and a lower bound."""
        problem = self._problem
        bound = problem.certificate.bound(self._loss.cut(problem.free_intercept))
        return *problem.clear_of_margins(self._sample.oracle, x, self._sample.scores, objective), bound

    def state(self) -> State:
        alone = self._problem.oracle.team.size == 1
        return {
            "width": self._width,
            "residual_size": self._residual_size,
            "effort": self._effort,
            "width_ratio": self._width_ratio,
            "rows_inside": self._rows_inside,
            "out_of_sweeps": self._out_of_sweeps,
            "multipliers": self._loss.multipliers.copy() if alone else None,
        }

    def restore(self, state: State) -> bool:
        """Whether the multipliers came back. They are a process's own, so a team finds them anew."""
        self._width, self._residual_size = state["width"], state["residual_size"]
        self._effort, self._width_ratio = state["effort"], state["width_ratio"]
        self._rows_inside, self._out_of_sweeps = state["rows_inside"], state["out_of_sweeps"]
        self._shift_safeguards()
        if state["multipliers"] is None or self._problem.oracle.team.size > 1:
            return False
        np.copyto(self._loss.multipliers, state["multipliers"])
        self._loss.cut(balanced=False)
        return True

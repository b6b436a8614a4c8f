"""An oracle and a regulariser: all that a solver sees."""

import math

import numpy as np

from sps_cli.problem.certificate import Certificate, Cut
from sps_cli.problem.columns import Columns
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.regulariser import Regulariser
from sps_cli.system.arrays import Floats, Integers

TINY_OBJECTIVE = 1e-4


class Problem:
    """`places` says where each local row stands among the rows of a whole team.

    `zero_weights` is the x that is saved as a model without weights, if that is not 0.
    """

    def __init__(
        self,
        oracle: Oracle,
        regulariser: Regulariser,
        tol: float,
        places: Integers | None = None,
        shift: float = 0.0,
        zero_weights: Floats | None = None,
    ) -> None:
        self._zero_weights = zero_weights
        self.oracle, self.regulariser, self.places, self.shift = oracle, regulariser, places, shift
        self.free_intercept = oracle.dimension > regulariser.size
        target_peak = max(oracle.team.gather(float(np.abs(oracle.targets).max(initial=0))))
        target_peak = 1.0 if oracle.loss.classifies else target_peak
        entry_peak = float(oracle.peaks(False).max(initial=0))
        self.certificate = Certificate(
            regulariser, oracle.rows, target_peak, entry_peak, self._gradient_terms, tol
        )
        self.monitor, self.tol = oracle.monitor(), tol
        self._column_means: Floats | None = None

    @property
    def origin(self) -> Floats:
        """The model without weights, or the nearest to it that the set allows."""
        zero_weights = np.zeros(self.oracle.dimension) if self._zero_weights is None else self._zero_weights
        return self.regulariser.project_binding(zero_weights)

    def with_columns(self, kept: Integers, columns: Columns) -> "Problem":
        """The same problem where the weights of all other columns are 0."""
        return Problem(self.oracle.with_columns(columns), self.regulariser.with_columns(kept), self.tol)

    def screened(self, most: int) -> "tuple[Integers, Problem] | None":
        """The columns that l1 may leave nonzero, and the problem on them. None if they exceed `most`.

        No multipliers give the others a gradient above l1, so the optimum is the same without them.
        """
        oracle, regulariser = self.oracle, self.regulariser
        largest = oracle.loss.largest_multiplier(math.inf)
        if not most or regulariser.binding.constrains or largest == math.inf:
            return None
        needed = self._magnitudes * largest > regulariser.l1
        needed[oracle.matrix.columns :] = True
        kept = np.flatnonzero(needed)
        if not 0 < len(kept) <= most:
            return None
        return kept, self.with_columns(kept, oracle.columns.latest_subset(kept))

    @property
    def _magnitudes(self) -> Floats:
        if self._column_means is None:
            oracle = self.monitor
            self._column_means = oracle.column_means(oracle.matrix, oracle.weights, squared=False)
        return self._column_means

    def _gradient_terms(self, mass: float) -> Floats:
        sizes = mass * self.monitor.peaks(True)
        return np.minimum(sizes, self._magnitudes * self.oracle.loss.largest_multiplier(mass))

    def bound_of(self, multipliers: Floats, cut: Cut | None = None) -> float | None:
        """The bound that any feasible multipliers prove. Their `cut`, if known, may save a pass.

        Where l1 alone needs them smaller by a share e, scaling the cut would lose e times the objective.
        Scaling the multipliers loses only about e times the penalty, if the loss has no kinks.
        """
        oracle = self.oracle
        if self.free_intercept:
            multipliers, cut = oracle.balanced(multipliers), None
        cut = cut or oracle.cut_of(multipliers)
        if not oracle.loss.has_kinks and (factor := self.certificate.shrinkage(cut)) < 1:
            cut = oracle.shrunk_cut(multipliers, cut, factor)
        return self.certificate.bound(cut)

    def bound_without_penalty(self, multipliers: Floats, x: Floats) -> float | None:
        """It holds whatever the penalty. It costs a factorisation, and may well fail."""
        from sps_cli.problem.unpenalised import can_repair, repaired_bound

        if not (self.certificate.regulariser.feasible.separable and can_repair(self.oracle)):
            return None
        return repaired_bound(self.oracle, self.certificate, multipliers, x, self.tol) or None

    def clear_of_margins(
        self, oracle: Oracle, x: Floats, scores: Floats, objective: float
    ) -> tuple[Floats, float]:
        """x, or x stretched a little if that is better, with its objective.

        Where the data is separable, rows a rounding error short of the margin can outweigh a tiny penalty.
        `oracle` holds the rows in the order of the scores.
        """
        regulariser = self.regulariser
        if objective > TINY_OBJECTIVE or not (oracle.loss.classifies and regulariser.smooth):
            return x, objective
        stretch = max(self.tol / 8, 1e-13)
        stretched = (1 + stretch) * x
        value = regulariser.value(stretched) + oracle.loss_along(scores, scores, stretch)
        return (stretched, value) if value < objective else (x, objective)

    def measure(self, x: Floats) -> tuple[Floats, float, Floats]:
        """A solver's point as it is reported, its objective and its scores."""
        oracle, scores = self.oracle, self.oracle.scores(x)
        return *self.clear_of_margins(
            oracle, x, scores, self.regulariser.value(x) + oracle.loss_at(scores)
        ), scores

    @property
    def certifiable(self) -> bool:
        return self.regulariser.certifiable

    @property
    def constrains(self) -> bool:
        return self.regulariser.binding.constrains

    def check_stop(self, pause_at: float) -> None:
        """Between two steps, where nothing is lost by stopping at once."""
        self.oracle.watch.check(self.oracle.team, grace=0.0, pause_at=pause_at)

    def feasible(self, x: Floats) -> Floats:
        return self.regulariser.project(x)

    def objective(self, x: Floats) -> tuple[Floats, float, Floats]:
        """From scratch, with the local rows' scores. Its products are counted apart."""
        x = self.regulariser.project(x) if self.regulariser.implied else x  # a solver may ignore that set
        scores = self.monitor.scores_unless_zero(x)
        return x, self.regulariser.value(x) + self.monitor.loss_at(scores), scores

    def objective_on_line(
        self, x: Floats, scores: Floats, direction: Floats, along: Floats, t: float
    ) -> float:
        return self.regulariser.value(x + t * direction) + self.monitor.loss_along(scores, along, t)

    def objective_and_bound(self, x: Floats) -> tuple[float, float | None]:
        """The objective from scratch, with the bound that the subgradient at x gives."""
        here = self.monitor.evaluate(x)
        bound = self.certificate.bound(here.cut)
        tilted = here.cut.minus_gradient[self.regulariser.size :].any()
        return self.regulariser.value(x) + here.value, 0.0 if bound and tilted else bound

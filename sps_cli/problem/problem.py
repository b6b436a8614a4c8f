"""An oracle and a regulariser: all that a solver sees."""

import math

import numpy as np

from sps_cli.problem.certificate import NO_ZERO_RULE, Certificate, Cut, ZeroRule
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.regulariser import Regulariser
from sps_cli.system.arrays import Floats, Integers

TINY_OBJECTIVE = 1e-4  # above it, what rounding costs at the margins is far below any tolerance
FAR_OBJECTIVE = 1e-20  # separable rows without a penalty are stretched to here, which counts as 0
# Where a score's terms are so many times a typical residual, a plain sum leaves it under 12 digits.
CANCELLATION = 3e3


class _TermSizes:
    """It stands apart from the problem, which would else be freed only by the garbage collector."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._magnitudes: Floats | None = None

    @property
    def magnitudes(self) -> Floats:
        if self._magnitudes is None:
            self._magnitudes = self._oracle.means_of_all_rows(squared=False)
        return self._magnitudes

    def of_gradient(self, mass: float) -> Floats:
        by_peaks = mass * self._oracle.peaks(True)
        by_means = self.magnitudes * self._oracle.loss.largest_multiplier(mass)
        return np.minimum(by_peaks, by_means)


class Problem:
    """The objective is the oracle's mean loss plus the regulariser.

    `places` says where each local row stands among the rows of a whole team. `shift` is taken off the
    objective to report it. `zero_weights` is the x of a model without weights, if that is not 0.
    """

    def __init__(
        self,
        oracle: Oracle,
        regulariser: Regulariser,
        tol: float,
        places: Integers | None = None,
        shift: float = 0.0,
        zero_weights: Floats | None = None,
        zero_rule: ZeroRule = NO_ZERO_RULE,
    ) -> None:
        self.oracle = oracle
        self.regulariser = regulariser
        self.tol = tol
        self.places = places
        self.shift = shift
        self.zero_rule = zero_rule
        self.free_intercept = oracle.dimension > regulariser.size
        self.monitor = oracle.monitor()
        self._zero_weights = zero_weights
        self._term_sizes = _TermSizes(self.monitor)
        target_peak = 1.0
        if not oracle.loss.classifies:
            target_peak = max(oracle.team.gather(float(np.abs(oracle.targets).max(initial=0))))
        entry_peak = oracle.columns.highest_peak
        self.certificate = Certificate(
            regulariser, oracle.rows, target_peak, entry_peak, self._term_sizes.of_gradient, tol
        )

    @property
    def column_magnitudes(self) -> Floats:
        """Each column's mean magnitude. The first call costs a pass."""
        return self._term_sizes.magnitudes

    # What solvers ask

    def bound_of(
        self,
        multipliers: Floats,
        cut: Cut | None = None,
        prices: Floats | None = None,
        heeds_stop: bool = True,
    ) -> float | None:
        """Returns the bound that any feasible multipliers prove. Their `cut`, if known, may save a pass.

        Where l1 alone needs them smaller by a share e, scaling the cut would lose e times the objective.
        Scaling the multipliers loses only about e times the penalty, if the loss has no kinks.
        """
        oracle = self.oracle if heeds_stop else self.monitor
        if self.free_intercept:
            multipliers = oracle.balanced(multipliers)
            cut = None
        if cut is None:
            cut = oracle.cut_of(multipliers)
        return self.bound_of_balanced(multipliers, cut, prices)

    def bound_of_balanced(self, multipliers: Floats, cut: Cut, prices: Floats | None = None) -> float | None:
        """Does what `bound_of` does, for multipliers that already suit any free intercept."""
        if not self.oracle.loss.has_kinks:
            factor = self.certificate.shrinkage(cut)
            if factor < 1:
                cut = self.oracle.shrunk_cut(multipliers, cut, factor)
        return self.certificate.bound(cut, prices)

    def clear_of_margins(
        self, oracle: Oracle, x: Floats, scores: Floats, objective: float
    ) -> tuple[Floats, float]:
        """Returns x, or x stretched a little if that is better, with its objective.

        Where the data is separable, rows a rounding error short of the margin can outweigh a tiny penalty.
        Without a penalty, the optimum is then 0, and is reached by stretching far.
        `oracle` holds the rows in the order of the scores.
        """
        if not (0 < objective <= TINY_OBJECTIVE and oracle.loss.classifies):
            return x, objective
        regulariser = self.regulariser
        for stretch in self._stretches(objective):
            stretched = (1 + stretch) * x
            value = regulariser.value(stretched) + oracle.loss_along(scores, scores, stretch)
            if value < objective and np.array_equal(stretched, regulariser.project_binding(stretched)):
                return stretched, value
        return x, objective

    def _stretches(self, objective: float) -> list[float]:
        slight = max(self.tol / 8, 1e-13)
        if self.regulariser.l2 or self.regulariser.l1:
            return [slight] if self.regulariser.smooth else []
        # No loss falls slower than exp(-margin). This gives twice the margin that such a loss needs.
        far = 2 * math.log(FAR_OBJECTIVE) / math.log(objective) - 1
        return [far, slight] if far > slight else [slight]

    def measure(self, x: Floats) -> tuple[Floats, float, Floats]:
        """Returns a solver's point as it is reported, its objective, and the scores of x."""
        scores = self.oracle.scores(x)
        objective = self.regulariser.value(x) + self.oracle.loss_at(scores)
        x, objective = self.clear_of_margins(self.oracle, x, scores, objective)
        return x, objective, scores

    # What a run asks: the `Audit` of solvers/record.py. Its products are counted apart.

    @property
    def certifiable(self) -> bool:
        return self.regulariser.certifiable

    @property
    def constrains(self) -> bool:
        return self.regulariser.binding.constrains

    @property
    def origin(self) -> Floats:
        """The model without weights, or the nearest to it that the set allows."""
        zero_weights = np.zeros(self.oracle.dimension) if self._zero_weights is None else self._zero_weights
        return self.regulariser.project_binding(zero_weights)

    def check_stop(self, pause_at: float) -> None:
        """Stops at once if that is asked for. It is called between steps, where that loses nothing."""
        self.oracle.watch.check(self.oracle.team, grace=0.0, pause_at=pause_at)

    def feasible(self, x: Floats) -> Floats:
        return self.regulariser.project(x)

    def objective(self, x: Floats) -> tuple[Floats, float, Floats]:
        """Returns the point as it would be saved, its objective from scratch, and the local rows' scores."""
        if self.regulariser.implied:  # a solver may ignore that set
            x = self.regulariser.project(x)
        if self.regulariser.polyhedron is not None:
            x = self.regulariser.polyhedron.polished(x, self.oracle.columns.factors)
        return self.objective_from(x, self.monitor.scores_unless_zero(x))

    def objective_from(self, x: Floats, scores: Floats) -> tuple[Floats, float, Floats]:
        """Does what `objective` does, for a feasible x whose scores were just summed from the data."""
        if self._terms_cancel(x, scores):
            scores = self.monitor.accurate_scores(x)
        return x, self.regulariser.value(x) + self.monitor.loss_at(scores), scores

    def _terms_cancel(self, x: Floats, scores: Floats) -> bool:
        oracle = self.monitor
        most = CANCELLATION * oracle.typical_residual(scores)
        if np.linalg.norm(x) * oracle.columns.highest_peak <= most:
            return False
        return all(np.linalg.norm(x * oracle.peaks(exact)) > most for exact in (False, True))

    def objective_on_line(
        self, x: Floats, scores: Floats, direction: Floats, along: Floats, t: float
    ) -> float:
        """Returns the objective at x + t * direction, from the scores of both."""
        return self.regulariser.value(x + t * direction) + self.monitor.loss_along(scores, along, t)

    def objective_and_bound(self, x: Floats) -> tuple[float, float | None]:
        """Returns the objective from scratch, with the bound that the subgradient at x gives."""
        here = self.monitor.evaluate(x)
        bound = self.certificate.bound(here.cut)
        if bound and here.cut.minus_gradient[self.regulariser.size :].any():
            bound = 0.0  # a cut that slopes along a free intercept proves nothing
        return self.regulariser.value(x) + here.value, bound

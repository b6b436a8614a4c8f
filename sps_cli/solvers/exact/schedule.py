"""The constants of the augmented Lagrangian method, and the rules that they make."""

import math
from typing import NamedTuple


class Schedule(NamedTuple):
    """Sigma is here times a typical residual, so the kink is smoothed over 1 / sigma of one.

    The constants of speed were tuned by solve time on the sets of benchmarks/shapes.py. The safeguards
    are for the awkward problems of the tests: unscaled, separable, collinear and repeated rows.
    """

    # A smaller one wastes rounds; a larger one makes the first round a long search for the curved rows.
    first_sigma: float = 0.5
    # Above, sigma times a residual's rounding is no longer small beside a multiplier.
    last_sigma: float = 1e7
    # Growth after a round of (at most so many steps). Faster growth saves rounds, but each takes more steps.
    growth: tuple[tuple[float, float], ...] = ((2, 4.0), (6, 2.2), (math.inf, 1.6))
    # Where this share of a round's directions ran out of work, a larger sigma would only make them worse.
    short_share: float = 0.5
    slow_growth: float = 1.1
    # From a good point, the first round or two would only lose it.
    warm_growth: float = 4.0
    # From good multipliers, sigma grows by this over the root of the gap, as the kink's width goes with that.
    handover: float = 0.6
    greatest_handover: float = 2e3
    # So far from the optimum a sampled Hessian is as good, for the first steps of a round.
    rough_sigma: float = 3.0
    rough_steps: int = 4
    # Without kinks, for the first steps of the run, while a decrement is this share of the objective.
    rough_decrement: float = 0.01
    # Smaller costs Newton steps. Larger lets the multiplier update go astray.
    inner_accuracy: float = 0.1
    # A round that needs more had too large a sigma, and the next one halves it.
    most_inner_steps: int = 50
    # The splitting's rho over sigma. Larger finds the zeros in fewer rounds, and more steps in each.
    splitting_share: float = 0.3
    # P over a column's mean square: enough for a factorisation, and too little to slow a round.
    proximal_weight: float = 1e-6
    # On nearly separable data the multipliers shrink with the objective, from here down. Sigma follows.
    small_objective: float = 1e-3
    fastest_shrinking: float = 100.0
    # Shrinking the multipliers by a share e loses at least about e^2 over this, of the objective.
    shrunk_squared: float = 4.0
    # A round must leave less than this share of the least gap, or it counts as idle.
    progress: float = 0.9
    # Idle rounds before giving up: at a gap that rounding explains, at the last sigma, and elsewhere.
    rounding_gap: float = 1e-10
    idle_rounds: tuple[int, int, int] = (2, 8, 32)
    # From here on an idle round may be the drift of the cached scores, so they are recomputed.
    drifting_sigma: float = 1e3
    # Of the objective: a decrement below it that no longer falls is rounding.
    noise: float = 1e-16
    # Without a bound, it ends after so many rounds within this share of the tolerance, or at a loss of zero.
    settled_rounds: int = 3
    settled_share: float = 0.1
    zero: float = 1e-12

    def next_sigma(self, sigma: float, steps: int, solved: bool, cut_short: int) -> float:
        if not solved:
            return sigma / 2
        if cut_short >= self.short_share * steps:
            return min(sigma * self.slow_growth, self.last_sigma)
        # A rough round is short however well sigma suits it.
        rules = self.growth if sigma > self.rough_sigma else self.growth[1:]
        return min(sigma * next(factor for most, factor in rules if steps <= most), self.last_sigma)

    def handover_growth(self, gap: float) -> float:
        return min(max(self.handover / math.sqrt(gap or 1e-300), 1.0), self.greatest_handover)

    def multiplier_size(self, size: float, objective: float) -> float:
        return min(size, max(objective / self.small_objective, size / self.fastest_shrinking))

    def patience(self, sigma: float, gap: float) -> int:
        return self.idle_rounds[0 if gap <= self.rounding_gap else 1 if sigma >= self.last_sigma else 2]


SCHEDULE = Schedule()

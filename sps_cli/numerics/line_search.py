"""The exact minimum of a convex function along a line, found from its derivatives."""

import math
from collections.abc import Callable, Sequence

# Given a step, a term returns how much its derivative has grown since step 0, and its second derivative.
Term = Callable[[float], tuple[float, float]]

# This share of the first derivative may remain. Trials cost no product, but less saves no Newton step.
ACCURACY = 0.01
MOST_TRIALS = 40  # enough to cross twenty powers of ten


def exact_step(decrement: float, quadratic: float, terms: Sequence[Term], first_trial: float = 1.0) -> float:
    """Finds the root of -decrement + step * quadratic + the terms' growth, by safeguarded Newton steps."""
    low = 0.0
    high = math.inf
    step = first_trial
    for _ in range(MOST_TRIALS):
        slope = step * quadratic - decrement
        curvature = quadratic
        for term in terms:
            growth, second_derivative = term(step)
            slope += growth
            curvature += second_derivative
        if abs(slope) <= ACCURACY * decrement:
            return step
        if slope < 0:
            low = step
        else:
            high = step
        step = step - slope / curvature if curvature > 0 else math.inf
        longest = min(high, 4 * low) if low else high
        if not low < step < longest:
            step = _inside(low, high)
    return low


def _inside(low: float, high: float) -> float:
    """Picks a step in the bracket by ratios, because the root may be many powers of ten away."""
    if high == math.inf:
        return 4 * low
    geometric_mean = math.sqrt(low * high)
    return geometric_mean if geometric_mean else high / 8

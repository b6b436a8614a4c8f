"""The exact minimum of a convex function along a line, from its derivatives."""

import math
from collections.abc import Callable, Sequence

# For a step: how much a term's derivative has grown since step 0, and its second derivative.
Term = Callable[[float], tuple[float, float]]

ACCURACY = 0.01  # of the first derivative. Trials cost no product, but a tighter search saves no Newton step
MOST_TRIALS = 40


def exact_step(decrement: float, quadratic: float, terms: Sequence[Term]) -> float:
    """The root of -decrement + step * quadratic + the terms' growth, by Newton's method inside a bracket."""
    low, high, step = 0.0, math.inf, 1.0
    for _ in range(MOST_TRIALS):
        slope, curvature = step * quadratic - decrement, quadratic
        for term in terms:
            growth, second = term(step)
            slope, curvature = slope + growth, curvature + second
        if abs(slope) <= ACCURACY * decrement:
            return step
        low, high = (step, high) if slope < 0 else (low, step)
        step = step - slope / curvature if curvature > 0 else math.inf
        if not low < step < min(high, 4 * low or math.inf):  # the root may be many powers of ten away
            step = 4 * low if high == math.inf else math.sqrt(low * high) or high / 8
    return low

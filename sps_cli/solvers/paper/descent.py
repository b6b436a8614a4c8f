"""A descent direction at a kink: Algorithm 2 of Yu, Vishwanathan, Günter and Schraudolph (JMLR 11, 2010).

The direction -g descends if every subgradient h has h . g > 0. Each round finds the h with the least h . g,
and replaces g by the shortest point between g and h. So g approaches the shortest subgradient.
"""

import math
from collections.abc import Callable

from sps_cli.system.arrays import Floats

ENOUGH = 0.5  # of the decrease that a smooth function would give
LEAST_FLOAT = math.ulp(0.0)  # keeps a denominator above 0


def descent_subgradient(start: Floats, steepest: Callable[[Floats], Floats], rounds: int) -> Floats:
    """Returns a subgradient whose negative descends, or else the one that came nearest within `rounds`.

    `steepest(p)` is the subgradient h with the greatest h . p. The spectral coefficient only scales the
    direction, so it plays no part here.
    """
    subgradient = start
    best = start
    best_model = math.inf
    for _ in range(rounds):
        worst = steepest(-subgradient)
        squared_length = float(subgradient @ subgradient)
        slope = -float(worst @ subgradient)  # of the objective along -subgradient
        if slope <= -ENOUGH * squared_length:
            return subgradient
        model = slope + squared_length / 2  # the paper's quadratic model of the objective
        if model < best_model:
            best = subgradient
            best_model = model
        difference = subgradient - worst
        share = (squared_length + slope) / max(float(difference @ difference), LEAST_FLOAT)
        subgradient = subgradient - min(1.0, share) * difference
    return best

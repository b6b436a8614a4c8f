"""Probabilities from scores: Platt's sigmoid (Advances in Large Margin Classifiers, 1999).

P(positive) = 1 / (1 + exp(-(slope * score + offset))), with the least cross-entropy to the targets
(P + 1) / (P + 2) and 1 / (N + 2) for P positive and N negative rows. These keep the slope finite.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.system.arrays import Array, Floats
from sps_cli.system.team import Team

MOST_TRIALS = 200  # Newton's method takes about ten
ACCURACY = 1e-14  # of the cross-entropy, for a step's predicted gain
DAMPING = 1e-12  # for scores that are all alike


class _CrossEntropy(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats


def platt_sigmoid(scores: Floats, positive: Array, weights: Floats, team: Team) -> list[float]:
    """Returns the slope and the offset, which it finds by Newton's method with halving."""
    positives, negatives, score_sum = team.sum(
        np.array([weights @ positive, weights @ ~positive, weights @ scores])
    )
    total = positives + negatives
    targets = np.where(positive, (positives + 1) / (positives + 2), 1 / (negatives + 2))
    # Centred and scaled scores keep the Hessian well conditioned.
    mean = score_sum / total
    spread = max(team.gather(float(np.abs(scores - mean).max(initial=0)))) or 1.0
    basis = np.array([(scores - mean) / spread, np.ones(len(scores))])

    def cross_entropy(point: Floats) -> _CrossEntropy:
        log_odds = point @ basis
        softplus = np.logaddexp(0, log_odds)
        chances = np.exp(log_odds - softplus)
        value = weights @ (softplus - targets * log_odds)
        gradient = basis @ (weights * (chances - targets))
        hessian = (basis * weights * chances * (1 - chances)) @ basis.T
        means = team.sum(np.array([value, *gradient, *hessian.ravel()])) / total
        return _CrossEntropy(means[0], means[1:3], means[3:].reshape(2, 2))

    point = np.array([0.0, np.log((positives + 1) / (negatives + 1))])
    here = cross_entropy(point)
    share = 1.0
    for _ in range(MOST_TRIALS):
        damped = here.hessian + DAMPING * here.hessian[1, 1] * np.eye(2)
        step = -share * np.linalg.solve(damped, here.gradient)
        if -here.gradient @ step <= ACCURACY * here.value:
            break
        there = cross_entropy(point + step)
        if there.value < here.value:
            point = point + step
            here = there
            share = 1.0
        else:
            share /= 2
    slope = point[0] / spread
    return [float(slope), float(point[1] - point[0] * mean / spread)]

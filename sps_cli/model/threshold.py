"""The threshold at which scores do best by a metric."""

from collections.abc import Callable

import numpy as np

from sps_cli.system.arrays import Array, Floats


def _f1(hits: Array, false_alarms: Array, positives: int, negatives: int) -> Floats:
    return 2 * hits / np.maximum(hits + false_alarms + positives, 1)


def _balanced_accuracy(hits: Array, false_alarms: Array, positives: int, negatives: int) -> Floats:
    return (hits / positives + 1 - false_alarms / negatives) / 2


BY_COUNTS: dict[str, Callable[[Array, Array, int, int], Floats]] = {
    "f1": _f1,
    "micro_f1": _f1,
    "balanced_accuracy": _balanced_accuracy,
}


def best_threshold(scores: Floats, positive: Array, metric: str) -> tuple[float, float]:
    """Returns the threshold and the metric there.

    It lies midway between two scores, and is 0 unless that does worse.
    """
    order = np.argsort(-scores)
    falling = scores[order]
    hits = np.append(0, np.cumsum(positive[order]))
    positives = int(hits[-1])
    # Entry k is for the k highest scores. No threshold parts equal ones.
    values = BY_COUNTS[metric](hits, np.arange(len(hits)) - hits, positives, len(scores) - positives)
    values[1:-1][falling[:-1] == falling[1:]] = -1
    best = int(values.argmax())
    if values[np.count_nonzero(scores > 0)] == values[best]:
        return 0.0, float(values[best])
    room = float(np.ptp(scores)) / 10 or 1.0
    edges = np.concatenate([[falling[0] + room], falling, [falling[-1] - room]])
    return float(edges[best] + edges[best + 1]) / 2, float(values[best])

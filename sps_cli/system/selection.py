"""Picks the largest of many numbers in the same way on every processor."""

import numpy as np

from sps_cli.system.arrays import Array, Integers


def places_of_largest(values: Array, count: int) -> Integers:
    """Ascending. The first of equals are taken, where `argpartition` would choose by the processor."""
    if not 0 < count < len(values):
        return np.arange(min(count, len(values)))
    least = np.partition(values, -count)[-count]
    taken = values > least
    taken[np.flatnonzero(values == least)[: count - np.count_nonzero(taken)]] = True
    return np.flatnonzero(taken)

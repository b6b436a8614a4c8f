"""Picks the largest of many numbers in the same way on every processor."""

import numpy as np

from sps_cli.system.arrays import Array, Integers


def places_of_largest(values: Array, count: int) -> Integers:
    """Returns the places of the `count` largest values, in ascending order.

    Of equal values the first are taken, where `argpartition` would choose by the processor.
    """
    if not 0 < count < len(values):
        return np.arange(min(count, len(values)))
    least = np.partition(values, -count)[-count]
    taken = values > least
    lacking = count - np.count_nonzero(taken)
    taken[np.flatnonzero(values == least)[:lacking]] = True
    return np.flatnonzero(taken)

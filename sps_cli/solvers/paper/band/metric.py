"""The metric in which the kink band measures a step: M = diag(spreads) + means means'.

For a move m, m . M m estimates the mean square of the scores' changes. So a step suits every column,
whatever its unit. A column's spread is its mean square. But columns that lie far from 0, such as years,
timestamps and an intercept, all move the scores in nearly the same way, which no diagonal can say. Such a
column is centred: its mean goes into `means`, and its spread is its variance.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers

# Of a column's mean square. A variance is the difference of two sums, so a smaller one is their rounding.
LEAST_VARIANCE = 1e-12
LEAST_SPREAD = 1e-200  # keeps a step finite


class Metric(NamedTuple):
    spreads: Floats
    centred: Integers  # the columns that have means
    means: Floats


def metric_of(oracle: Oracle) -> Metric:
    """Returns the metric, which the classifiers of one data set share."""
    return oracle.columns.shared("band metric", lambda: _measure(oracle))


def _measure(oracle: Oracle) -> Metric:
    columns = oracle.columns
    squares = oracle.means_of_all_rows(squared=True)[:: oracle.scores_per_row]
    sums = oracle.matrix.combine(oracle.weights, oracle.threads)[: columns.count]
    means = oracle.total(sums) * columns.factors / oracle.rows
    # The weight of an empty column changes no score, so it is as free to move as any other.
    spreads = np.maximum(squares, np.min(squares, where=squares > LEAST_SPREAD, initial=1.0))
    centred = np.flatnonzero((2 * means**2 > squares) & (squares > LEAST_SPREAD))
    if len(centred) < 2:  # for one column, variance plus squared mean is the mean square again
        centred = centred[:0]
    spreads[centred] *= _variance_shares(means[centred], squares[centred])
    return Metric(spreads, centred, means[centred])


def _variance_shares(means: Floats, squares: Floats) -> Floats:
    """Each column's variance over its mean square.

    A constant column has none. It gets a share just below all others, as a smaller one would only add to the
    cancellation in the sweeps.
    """
    shares = 1 - means**2 / squares
    varying = shares[shares > LEAST_VARIANCE]
    least = 1 / (1 + float((1 / varying).sum()))
    return np.maximum(shares, max(least, LEAST_VARIANCE))

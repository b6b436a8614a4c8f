"""Tells whether the most frequent columns nearly depend on each other, as the fields of one-hot data do.

Methods that take one column at a time are slow along such combinations. This holds however the fields are
hashed or scaled, and whatever stands beside them.
"""

import numpy as np

from sps_cli.native.rearrange import column_counts, selected
from sps_cli.problem.columns import Columns
from sps_cli.solvers.linear_systems.constants import GLANCED_ROWS
from sps_cli.system.selection import places_of_largest

SAMPLED_COLUMNS = 64  # their eigenvalues take about as long as a step's Python
LEAST_ENTRIES = 8  # columns with fewer in the sample may be dependent by chance
SMALL_EIGENVALUE = 0.01  # of columns of length 1. Descent needs about its inverse in sweeps
LEAST_COMBINATIONS = 2  # text may have one, such as a word that is always in the same phrase


def has_dependent_columns(columns: Columns) -> bool:
    return columns.shared("dependent", lambda: _small_eigenvalues(columns) >= LEAST_COMBINATIONS)


def _small_eigenvalues(columns: Columns) -> int:
    matrix = columns.matrix
    sample = matrix.take(np.arange(0, matrix.rows, 1 + matrix.rows // GLANCED_ROWS))
    counts = column_counts(sample, 1)[0]
    if columns.team.size > 1:
        counts = columns.team.sum(counts.astype(np.float64))
    frequent = np.flatnonzero(counts >= LEAST_ENTRIES)
    frequent = frequent[places_of_largest(counts[frequent], SAMPLED_COLUMNS)]
    if not len(frequent):
        return 0
    dense = np.empty((sample.rows, len(frequent)))
    rows = np.arange(sample.rows)
    selected(sample, frequent).densify(rows, np.ones(sample.rows), np.ones(len(frequent)), dense)
    gram = columns.team.sum(dense.T @ dense)
    if not np.isfinite(gram).all():
        return 0
    lengths = np.sqrt(gram.diagonal()) + 1e-150
    return int(np.count_nonzero(np.linalg.eigvalsh(gram / lengths / lengths[:, None]) < SMALL_EIGENVALUE))

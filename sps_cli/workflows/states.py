"""A run's state with its sparse vectors packed, as thousands of classifiers may each keep one."""

from typing import Any

import numpy as np

from sps_cli.model.weights import DENSEST_SPARSE, SparseVector, sparse_vector
from sps_cli.solvers.record import State


def packed(state: State) -> State:
    """A vector that is mostly 0 becomes a dictionary of the fields of a `SparseVector`."""
    return {key: _packed(value) for key, value in state.items()}


def _packed(value: Any) -> Any:
    if isinstance(value, dict):
        return packed(value)
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == np.float64
    if is_vector and np.count_nonzero(value != 0) <= DENSEST_SPARSE * len(value):
        return sparse_vector(value)._asdict()
    return value


def unpacked(state: State) -> State:
    return {key: _unpacked(value) for key, value in state.items()}


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return SparseVector(**value).dense() if tuple(value) == SparseVector._fields else unpacked(value)

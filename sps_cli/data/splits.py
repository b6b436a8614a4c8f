"""Seeded, stratified splits of rows."""

from dataclasses import replace

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.native.vectors import derive_seed, permutation
from sps_cli.system.arrays import Array, Integers
from sps_cli.system.errors import InputError

SPLIT_STREAM = 3


def _shuffled_by_class(strata: Array, seed: int) -> Integers:
    order = permutation(len(strata), derive_seed(seed, SPLIT_STREAM))
    return order[np.argsort(strata[order], kind="stable")]


def held_out(codes: Array | None, rows: int, fraction: float, seed: int) -> Array:
    """A mask of `fraction` of the rows, and of each class. Every class keeps a row outside it."""
    strata = np.zeros(rows, np.int32) if codes is None else codes
    sizes = np.bincount(strata)
    room = np.maximum(sizes - 1, 0)
    quotas = np.minimum(np.floor(sizes * fraction).astype(np.int64), room)
    by_remainder = np.argsort(quotas - sizes * fraction, kind="stable")
    missing = max(1, round(rows * fraction)) - quotas.sum()
    quotas[by_remainder[quotas[by_remainder] < room[by_remainder]][: max(missing, 0)]] += 1
    order = _shuffled_by_class(strata, seed)
    place_in_class = np.arange(rows) - (np.cumsum(sizes) - sizes)[strata[order]]
    mask = np.zeros(rows, np.bool_)
    mask[order] = place_in_class < quotas[strata[order]]
    return mask


def require_held_rows(name: str, count: float) -> None:
    if not count:
        raise InputError(f"{name}: too few rows to hold any out; each class must keep one for training")


def hold_out(data: Dataset, fraction: float, seed: int) -> tuple[Dataset, Dataset]:
    """The rows for training and those held out. In a team, each member splits its own."""
    mask = held_out(data.codes, data.rows, fraction, seed)
    require_held_rows(data.name, sum(data.team.gather(int(mask.sum()))))
    held = replace(data.take(np.flatnonzero(mask)), name=f"the held-out rows of {data.name}")
    return data.take(np.flatnonzero(~mask)), held


def fold_numbers(codes: Array | None, rows: int, folds: int, seed: int) -> Integers:
    """Each row's fold. Folds differ by at most one row, overall and in each class."""
    numbers = np.empty(rows, np.int64)
    numbers[_shuffled_by_class(np.zeros(rows, np.int32) if codes is None else codes, seed)] = (
        np.arange(rows) % folds
    )
    return numbers

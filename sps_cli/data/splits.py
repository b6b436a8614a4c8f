"""Seeded, stratified splits of rows."""

from dataclasses import replace

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.native.vectors import derive_seed, permutation
from sps_cli.system.arrays import Array, Integers
from sps_cli.system.errors import InputError

SPLIT_STREAM = 3


def _shuffled_by_stratum(strata: Array, seed: int) -> Integers:
    order = permutation(len(strata), derive_seed(seed, SPLIT_STREAM))
    return order[np.argsort(strata[order], kind="stable")]


def _one_stratum(rows: int) -> Array:
    return np.zeros(rows, np.int32)


def _quotas(sizes: Integers, fraction: float) -> Integers:
    """Returns the rows to hold out of each stratum. Those that rounding cost most get one more."""
    room = np.maximum(sizes - 1, 0)
    quotas = np.minimum(np.floor(sizes * fraction).astype(np.int64), room)
    by_remainder = np.argsort(quotas - sizes * fraction, kind="stable")
    with_room = by_remainder[quotas[by_remainder] < room[by_remainder]]
    missing = max(1, round(int(sizes.sum()) * fraction)) - quotas.sum()
    quotas[with_room[: max(missing, 0)]] += 1
    return quotas


def held_out(strata: Array | None, rows: int, fraction: float, seed: int) -> Array:
    """Returns a mask of `fraction` of the rows, and of each stratum. Every stratum keeps a row outside it."""
    strata = _one_stratum(rows) if strata is None else strata
    sizes = np.bincount(strata)
    order = _shuffled_by_stratum(strata, seed)
    place_in_stratum = np.arange(rows) - (np.cumsum(sizes) - sizes)[strata[order]]
    mask = np.zeros(rows, np.bool_)
    mask[order] = place_in_stratum < _quotas(sizes, fraction)[strata[order]]
    return mask


def require_held_rows(name: str, count: float) -> None:
    if not count:
        raise InputError(f"{name}: too few rows to hold any out; each class must keep one for training")


def hold_out(data: RawData, fraction: float, seed: int) -> tuple[RawData, RawData]:
    """Returns the rows for training and those held out. In a team, each member splits its own."""
    mask = held_out(data.labels.strata, data.rows, fraction, seed)
    require_held_rows(data.name, sum(data.team.gather(int(mask.sum()))))
    held = replace(data.take(np.flatnonzero(mask)), name=f"the held-out rows of {data.name}")
    return data.take(np.flatnonzero(~mask)), held


def fold_numbers(strata: Array | None, rows: int, folds: int, seed: int) -> Integers:
    """Returns each row's fold. Folds differ by at most one row, overall and in each stratum."""
    order = _shuffled_by_stratum(_one_stratum(rows) if strata is None else strata, seed)
    numbers = np.empty(rows, np.int64)
    numbers[order] = np.arange(rows) % folds
    return numbers

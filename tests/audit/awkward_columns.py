"""Columns as people have them. Each kind turns a standard normal matrix into a `Table`."""

from typing import NamedTuple

import numpy as np

EPOCH = 1.75e9  # a recent time in Unix seconds


class Table(NamedTuple):
    """`signal` is a well-scaled matrix that the columns determine, from which labels are made.

    Each of `pairs` names two large columns of which the second is the first plus a little.
    """

    X: np.ndarray
    signal: np.ndarray
    pairs: tuple = ()


def some_columns(rng, normal):
    count = min(rng.integers(1, 4), normal.shape[1])
    return rng.choice(normal.shape[1], count, replace=False)


def plain(rng, normal):
    return Table(normal, normal)


def unscaled(rng, normal):
    width = normal.shape[1]
    means = rng.choice([0.0, 2.0, 5.0], width)
    units = 10 ** rng.uniform(-4, 7, width)
    return Table((normal + means) * units, normal)


def offset(rng, normal):
    """These are years, latitudes and air pressures."""
    X = normal.copy()
    for column in some_columns(rng, normal):
        mean, spread, decimals = [(1995, 8, 0), (52.5, 0.04, 5), (101_325, 600, 1)][rng.integers(3)]
        X[:, column] = np.round(mean + spread * normal[:, column], decimals)
    return Table(X, normal)


def timestamps(rng, normal):
    """These are in seconds or milliseconds, over an hour to a year."""
    X = normal.copy()
    ticks = rng.choice([1, 1, 1000])
    for column in some_columns(rng, normal):
        span = 10 ** rng.uniform(3.5, 7.5)
        X[:, column] = np.round(ticks * (EPOCH + span * normal[:, column]))
    return Table(X, normal)


def pairs(rng, normal):
    """These are a start and an end time, or a meter's two readings. The labels depend on their difference."""
    X = normal.copy()
    signal = normal.copy()
    level, span = [(EPOCH, 1e5), (EPOCH, 1e7), (1e3 * EPOCH, 1e9), (5e6, 1e6)][rng.integers(4)]
    typical_difference = 10 ** rng.uniform(0.7, 3)
    firsts = range(0, 4 if normal.shape[1] > 5 and rng.random() < 0.3 else 2, 2)
    for first in firsts:
        difference = np.round(typical_difference * np.abs(normal[:, first + 1]))
        X[:, first] = np.round(level + span * normal[:, first])
        X[:, first + 1] = X[:, first] + difference
        signal[:, first + 1] = 2 * difference / typical_difference
    return Table(X, signal, tuple((first, first + 1) for first in firsts))


def dependent(rng, normal):
    """Some columns repeat others, add two up, or give one in another unit as a file would round it."""
    X = normal.copy()
    width = normal.shape[1]
    for column in rng.choice(np.arange(1, width), 1 + (width - 1) // 4, replace=False):
        one = X[:, rng.integers(column)]
        other = X[:, rng.integers(column)]
        versions = [one, one + other, np.round(1.609 * one, 5), (1.609 * one).astype(np.float32)]
        X[:, column] = versions[rng.integers(len(versions))]
    return Table(X, X)


def repeated_rows(rng, normal):
    X = normal[rng.integers(4 + len(normal) // 6, size=len(normal))]
    return Table(X, X)


def one_hot(rng, normal):
    rows, width = normal.shape
    X = np.zeros_like(normal)
    for field in np.array_split(np.arange(width), 1 + width // 6):
        shares = rng.dirichlet(np.full(len(field), 0.7))
        X[np.arange(rows), rng.choice(field, rows, p=shares)] = 1
    return Table(X, X)


def counts(rng, normal):
    rows, width = normal.shape
    frequencies = 2.5 / np.arange(1, width + 1) ** 0.7
    X = rng.poisson(frequencies * rng.gamma(2, 0.5, (rows, 1))).astype(float)
    X[0, :2] += 1
    return Table(X, np.sqrt(X))


def heavy_tails(rng, normal):
    """These are amounts of money."""
    return Table(np.round(np.exp(6 + 2 * normal), 2), normal)


KINDS = {
    kind.__name__: kind
    for kind in (
        *(plain, unscaled, offset, timestamps, pairs, dependent),
        *(repeated_rows, one_hot, counts, heavy_tails),
    )
}

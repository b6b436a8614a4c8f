"""Made-up classification problems whose every property is drawn from a seed, on a continuous scale.

A row joins any of three parts: dense numbers, one-hot fields and words. The columns may then be hashed, and
the rows brought to length 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from benchmarks.sizing import sized

ROWS = sized((300, 200_000), (30, 60))
MOST_NONZEROS = sized(2e6, 2e3)
PROBLEMS = (
    ("hinge", "l2"),
    ("squared-hinge", "l2"),
    ("logistic", "l2"),
    ("squared-hinge", "l1"),
    ("logistic", "l1"),
)


class DrawnProblem(NamedTuple):
    X: Any
    y: np.ndarray
    options: dict[str, Any]  # of `train`
    description: str


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _zipf(rng: np.random.Generator, values: int, skew: float, size: int) -> np.ndarray:
    cumulative = np.cumsum(np.arange(1, values + 1) ** -skew)
    return np.searchsorted(cumulative, rng.random(size) * cumulative[-1])


def _counts(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _numbers(rng: np.random.Generator, rows: int, count: int) -> Any:
    """Returns correlated columns of different sizes, which may lie beside 0."""
    factors = rng.normal(size=(rows, 1 + int(math.sqrt(count))))
    shared = factors @ rng.normal(size=(factors.shape[1], count)) / math.sqrt(factors.shape[1])
    values = rng.uniform(0, 2) * shared + rng.normal(size=(rows, count)) + rng.uniform(0, 2)
    sizes = _log_uniform(rng, 0.1, 2) * np.exp(rng.uniform(0, 1) * rng.normal(size=count))
    return scipy.sparse.csr_array(values * sizes)


def _fields(rng: np.random.Generator, rows: int, count: int) -> Any:
    """Returns one-hot fields. Some are coarser forms of earlier ones, and some are their pairs."""
    largest = _log_uniform(rng, 20, 2 * rows)
    skew = rng.uniform(0.3, 1.6)
    derived_share = rng.uniform(0, 0.6)
    fields: list[np.ndarray] = []
    for _ in range(count):
        size = 2 + int(largest ** rng.random() ** 2)
        if len(fields) < 2 or rng.random() > derived_share:
            values = _zipf(rng, size, skew, rows)
        else:
            first, second = (fields[k] for k in rng.choice(len(fields), 2, replace=False))
            if rng.random() < 0.5:
                values = rng.integers(size, size=first.max() + 1)[first]
            else:
                values = first * (second.max() + 1) + second
        fields.append(np.unique(values, return_inverse=True)[1])
    ends = np.cumsum([field.max() + 1 for field in fields])
    columns = np.column_stack(fields) + np.append(0, ends[:-1])
    return _counts(np.repeat(np.arange(rows), count), columns.ravel(), (rows, ends[-1]))


def _words(rng: np.random.Generator, rows: int, mean_length: int) -> Any:
    """Returns counts or tf-idf of words, of which a share belongs to the row's topic."""
    vocabulary = int(_log_uniform(rng, 1e3, 2e6))
    spread = rng.uniform(0, 1)
    lengths = 1 + (mean_length * rng.lognormal(-(spread**2) / 2, spread, rows)).astype(int)
    row_of = np.repeat(np.arange(rows), lengths)
    words = _zipf(rng, vocabulary, rng.uniform(0.8, 1.3), len(row_of))
    topics = rng.integers(vocabulary, size=20)[rng.integers(20, size=rows)]
    is_topical = rng.random(len(words)) < rng.uniform(0, 0.5)
    words = np.where(is_topical, (words + topics[row_of]) % vocabulary, words)
    X = _counts(row_of, words, (rows, vocabulary))
    if rng.random() < 0.5:
        rarity = 1 + np.log(rows / np.bincount(X.indices)[X.indices])
        X.data = (1 + np.log(X.data)) * rarity / rarity.mean()
    return X


def _hashed(rng: np.random.Generator, X: Any) -> Any:
    buckets = int(_log_uniform(rng, 2**9, 2**20))
    entries = X.tocoo()
    columns = rng.integers(buckets, size=X.shape[1])[entries.col]
    return scipy.sparse.csr_array((entries.data, (entries.row, columns)), shape=(X.shape[0], buckets))


def _labels(rng: np.random.Generator, X: Any) -> np.ndarray:
    relevant = rng.random(X.shape[1]) < _log_uniform(rng, 0.05, 1)
    peaks = np.maximum(abs(X).max(axis=0).toarray().ravel(), 1e-9)
    scores = X @ (relevant * rng.normal(size=X.shape[1]) / peaks)
    scores += _log_uniform(rng, 0.1, 2) * (scores.std() or 1.0) * rng.normal(size=len(scores))
    return np.where(scores > np.quantile(scores, rng.uniform(0.5, 0.9)), 1.0, -1.0)


def many_classes(X: Any, seed: int) -> np.ndarray:
    """Returns other labels for these rows: the highest of 8 to 64 noisy scores."""
    rng = np.random.default_rng([seed, 1])
    peaks = np.maximum(abs(X).max(axis=0).toarray().reshape(-1, 1), 1e-9)
    scores = X @ (rng.normal(size=(X.shape[1], int(_log_uniform(rng, 8, 64)))) / peaks)
    scores = (scores - scores.mean(axis=0)) / (scores.std() or 1.0)
    return (scores + _log_uniform(rng, 0.05, 1) * rng.normal(size=scores.shape)).argmax(axis=1)


def draw(seed: int) -> DrawnProblem:
    rng = np.random.default_rng(seed)
    makers = {"numbers": _numbers, "fields": _fields, "words": _words}
    ranges = {"numbers": (2, 3000), "fields": (4, 100), "words": (5, 300)}
    main = str(rng.choice(list(makers), p=[0.2, 0.4, 0.4]))
    sizes = {main: int(_log_uniform(rng, *ranges[main]))}
    for part in makers:
        if part != main and rng.random() < 0.25:
            sizes[part] = int(_log_uniform(rng, ranges[part][0], 20))
    most_rows = max(min(ROWS[1], MOST_NONZEROS / sum(sizes.values())), ROWS[0])
    rows = int(ROWS[0] * (most_rows / ROWS[0]) ** math.sqrt(rng.random()))  # small ones are the rarer
    X = scipy.sparse.hstack([makers[part](rng, rows, size) for part, size in sizes.items()], format="csr")
    traits = [f"{size} {part}" for part, size in sizes.items()]
    if main != "numbers" and rng.random() < 0.25:
        X = _hashed(rng, X)
        traits.append("hashed")
    if rng.random() < 0.35:
        lengths = np.sqrt(X.power(2).sum(axis=1))
        X.data /= np.repeat(lengths, np.diff(X.indptr))
        traits.append("unit rows")
    X = X[:, np.unique(X.indices)]
    y = _labels(rng, X)
    loss, penalty = PROBLEMS[rng.integers(len(PROBLEMS))]
    c = _log_uniform(rng, 0.03, 10)
    options = {"c": c} if penalty == "l2" else {"l2": 0, "l1": 1 / (c * rows)}
    intercept = bool(rng.random() < 0.25)
    traits += [f"{penalty} {loss}", f"C = {c:.2g}", *(["intercept"] if intercept else [])]
    description = f"{rows:,} × {X.shape[1]:,}: {', '.join(traits)}"
    return DrawnProblem(X, y, options | {"loss": loss, "intercept": intercept}, description)

"""Draws a whole problem from a seed: columns, labels, a loss, a penalty, a set and row weights."""

from typing import NamedTuple

import numpy as np
from awkward_columns import KINDS, Table
from independent import SCALAR_LOSSES

JOINT_LOSSES = ["multinomial", "crammer-singer"]
CLASSIFYING_LOSSES = ["hinge", "squared-hinge", "logistic", *JOINT_LOSSES]
LOSSES = [*SCALAR_LOSSES, *JOINT_LOSSES, "one-class"]
SETS = ["ball", "l1-ball", "box", "nonneg", "bounds", "simplex", "linear"]
CLASSES = 3  # of a joint loss
LARGE_SHARE = 0.1  # of the cases, which are tall or wide


class Case(NamedTuple):
    """`orders` are pairs of columns, of which the first's weight may not exceed the second's."""

    kind: str
    table: Table
    y: np.ndarray | None
    options: dict
    orders: tuple = ()


def draw_case(seed, may_be_large=True):
    rng = np.random.default_rng([seed, 24])
    kind = list(KINDS)[seed % len(KINDS)]
    table = _without_empty_columns(KINDS[kind](rng, _normal_matrix(rng, may_be_large)))
    loss = _one_of(rng, LOSSES)
    y = _labels(rng, table.signal, loss)
    options = {"loss": loss, "scale": rng.random() < 0.25}
    orders = ()
    if loss == "one-class":
        options["nu"] = _one_of(rng, [0.03, 0.2, 0.6])
    else:
        options |= _penalty(rng)
        options |= _one_of(rng, [{"intercept": True}, {"intercept": True}, {"bias": 1.0}, {}])
        of_set, orders = _feasible_set(rng, table.X.shape[1], loss)
        options |= of_set
    if loss == "quantile":
        options["quantile"] = _one_of(rng, [0.05, 0.5, 0.8])
    if rng.random() < 0.35:
        options["weights"] = _row_weights(rng, len(table.X))
    return Case(kind, table, y, options, orders)


def _one_of(rng, choices):
    return choices[rng.integers(len(choices))]


def _between(rng, least, most):
    """Returns a number that is uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _normal_matrix(rng, may_be_large):
    rows, columns = (20, 250), (2, 25)
    if rng.random() < LARGE_SHARE and may_be_large:
        rows, columns = _one_of(rng, [((500, 2000), (3, 60)), ((25, 80), (100, 1000))])
    shape = round(_between(rng, *rows)), round(_between(rng, *columns))
    common = _one_of(rng, [0.0, 0.8]) * rng.normal(size=(shape[0], 1))
    return rng.normal(size=shape) + common


def _without_empty_columns(table):
    present = table.X.any(axis=0)
    return table._replace(X=table.X[:, present], signal=table.signal[:, present])


def _labels(rng, signal, loss):
    """Without noise, the classes are separable and a regression fits exactly."""
    if loss == "one-class":
        return None
    rows, width = signal.shape
    truth = rng.normal(size=(width, CLASSES if loss in JOINT_LOSSES else 1))
    truth[12:] = 0
    scores = signal @ truth
    scores = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-6)
    noise = rng.standard_t(_one_of(rng, [1.5, 30, 30]), scores.shape)
    scores += _one_of(rng, [0, 0.2, 0.2, 0.5, 1, 1]) * noise
    if loss not in CLASSIFYING_LOSSES:
        unit, mean = _one_of(rng, [(1, 0), (1, 0), (30, 500), (4e4, 3e5)])
        return unit * scores[:, 0] + mean
    if loss in JOINT_LOSSES:
        labels = scores.argmax(axis=1)
    else:
        labels = (scores[:, 0] > _one_of(rng, [0, 0, 1.5])).astype(int)
    classes = max(scores.shape[1], 2)
    if len(set(labels)) < classes:
        labels[:classes] = range(classes)
    return labels


def _penalty(rng):
    l2 = _between(rng, 1e-6, 1)
    l1 = _between(rng, 1e-5, 0.1)
    return _one_of(rng, [{"l2": l2}, {"l2": 0, "l1": l1}, {"l2": l2, "l1": l1}, {"l2": 0}])


def _feasible_set(rng, width, loss):
    """Returns its options and its orders. Half of the cases have none."""
    kind = _one_of(rng, SETS[:-2] if loss in JOINT_LOSSES else SETS)
    size = _one_of(rng, [0.2, 2.0, 20.0, 500.0])
    columns = rng.permutation(width)[:4].tolist()
    if rng.random() < 0.5 or width < 2:
        return {}, ()
    if kind == "bounds":
        sides = [(0, None), (None, 0), (-size, size), (0, size)]
        return {"bounds": {column: _one_of(rng, sides) for column in columns}}, ()
    if kind == "linear":
        orders = tuple((column, columns[0]) for column in columns[1:])
        return {"linear": [f"w{low} <= w{high}" for low, high in orders]}, orders
    numbers = {"ball": f":{size}", "l1-ball": f":{size}", "box": f":{-size}:{size}"}
    return {"constraint": kind + numbers.get(kind, "")}, ()


def _row_weights(rng, rows):
    """They are counts, or range over eight powers of ten. A few rows of no weight are among the counts."""
    if rng.random() < 0.5:
        return 10 ** rng.uniform(-4, 4, rows)
    weights = rng.integers(1, 5, rows).astype(float)
    weights[CLASSES + rng.choice(rows - CLASSES, 2)] = 0
    return weights

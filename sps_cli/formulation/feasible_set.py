"""The set that `--constraint` and `--bounds` ask for, in the solvers' weights."""

import math

import numpy as np

from sps_cli.data.bounds import bounds_by_column
from sps_cli.data.dataset import Dataset
from sps_cli.problem.sets import Box, FeasibleSet, make_set
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.values import parse_constraint


def given_set(settings: Settings, data: Dataset, factors: Floats, scores_per_row: int) -> FeasibleSet | None:
    """Returns None where neither option is given.

    `factors` has an entry for each penalised column, which turns the solvers' weight into the saved one.
    """
    kind, numbers = parse_constraint(settings.constraint)
    if settings.bounds is None:
        return make_set(kind, numbers, len(factors) * scores_per_row) if settings.constraint else None
    if kind == "box":
        low, high = numbers
    else:
        low = 0.0 if kind == "nonneg" else -math.inf
        high = math.inf
    sides = np.tile([[low], [high]], len(factors))
    for column, interval in bounds_by_column(settings.bounds, data).items():
        # Bounds speak of the saved weights, whatever the columns' scaling.
        sides[:, column] = np.array(interval) / factors[column]
    return Box(*np.repeat(sides, scores_per_row, axis=1))


def describe_bounds(settings: Settings) -> dict[str, list[float | None]] | None:
    """Returns the bounds as JSON can hold them: an open side is None."""
    if settings.bounds is None:
        return None
    return {
        str(feature): [float(side) if math.isfinite(side) else None for side in sides]
        for feature, sides in settings.bounds.items()
    }

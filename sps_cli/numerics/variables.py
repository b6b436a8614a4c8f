"""The variables of a quadratic programme, as native/quadratic.pxd states them."""

import numpy as np

from sps_cli.system.arrays import Array, Floats, Integers

FIELDS = ("y", "gradient", "ridge", "threshold", "low", "high")
_VARIABLE = np.dtype([(name, "f8") for name in FIELDS])


def make_variables(**values: Floats | float) -> Array:
    """Returns an array of structs. Each of the `FIELDS` is given, as a vector or as one number for all."""
    variables = np.empty(np.size(values["y"]), _VARIABLE)
    for name in FIELDS:
        variables[name] = values[name]
    return variables


def free_among(variables: Array) -> Integers:
    """Returns the places of the variables that are neither at a bound nor at the kink of their l1 term."""
    y = variables["y"]
    inside = (variables["low"] < y) & (y < variables["high"])
    off_kink = (y != 0) | (variables["threshold"] == 0)
    return np.flatnonzero(inside & off_kink)

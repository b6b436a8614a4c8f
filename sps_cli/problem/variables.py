"""The variables of a quadratic programme, as native/quadratic.pxd states them."""

import numpy as np

from sps_cli.system.arrays import Array, Floats, Integers

FIELDS = ("y", "gradient", "ridge", "threshold", "low", "high")


def make_variables(**values: Floats | float) -> Array:
    variables = np.empty(np.size(values["y"]), [(name, "f8") for name in FIELDS])
    for name in FIELDS:
        variables[name] = values[name]
    return variables


def free_among(variables: Array) -> Integers:
    y = variables["y"]
    inside = (variables["low"] < y) & (y < variables["high"])
    return np.flatnonzero(inside & ((y != 0) | (variables["threshold"] == 0)))

"""Checks on the values of a stored document. A wrong one raises a ValueError that names its key."""

import math
import sys
from typing import Any

import numpy as np

from sps_cli.system.arrays import Floats


def require(valid: object, key: str) -> None:
    if not valid:
        raise ValueError(f"'{key}' is not valid")


def is_list(value: Any, *kinds: type) -> bool:
    return isinstance(value, list) and set(map(type, value)) <= set(kinds)


def are_different_texts(value: Any) -> bool:
    return is_list(value, str) and len(set(value)) == len(value)


def numbers(value: Any, key: str, length: int) -> Floats:
    """Returns the value as an array, if it is a list of so many finite numbers."""
    require(is_list(value, int, float) and len(value) == length, key)
    try:
        found = np.array(value, np.float64)
    except OverflowError:
        found = np.array([math.inf])
    require(np.isfinite(found).all(), key)
    return found


def number(value: Any, key: str) -> float:
    require(type(value) in (int, float) and abs(value) <= sys.float_info.max, key)
    return float(value)

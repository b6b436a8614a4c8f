"""A caller's own function and projection, behind the interfaces that the SPS loop uses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Evaluation
from sps_cli.problem.sample import Shortcut
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError

# Given x and a sample, it returns a value and a subgradient.
Function = Callable[[Floats, Any], tuple[float, Any]]
# Given the sample so far (None to start anew) and a size, it returns the sample of that size.
Extend = Callable[[Array | None, int], Array]


def checked_vector(returned: Any, like: Floats, what: str) -> Floats:
    """Copies a caller's vector, which must be finite and shaped as `like`. `what` names it in an error."""
    vector = np.array(returned, np.float64)
    if vector.shape != like.shape:
        raise InputError(f"{what} has the shape {vector.shape}, not {like.shape}")
    if not np.isfinite(vector).all():
        raise InputError(f"{what} is not finite")
    return vector


class _Call(NamedTuple):
    """One call of the function, with what it returned."""

    x: Floats
    value: float
    subgradient: Any


class FunctionSample:
    """A caller's function as a `SampledLoss`. Each call counts one FEV for each element of the sample."""

    def __init__(self, function: Function, extend: Extend, total: int | None) -> None:
        self._function = function
        self._extend = extend
        self.total = total
        self.size = 0
        self.fev = 0
        self._x: Floats = np.empty(0)
        self._sample: Array | None = None
        self._latest: _Call | None = None

    def resample(self, size: int, redraw: bool) -> None:
        self._sample = self._extend(None if redraw else self._sample, size)
        self._sample.flags.writeable = False
        self.size = size
        self._latest = None

    def move_to(self, x: Floats, shortcut: Shortcut | None = None) -> None:
        self._x = x

    def _call(self, x: Floats) -> _Call:
        """The latest call is kept, so an accepted trial point that needs no projection costs no other."""
        if self._latest is None or not np.array_equal(x, self._latest.x):
            value, subgradient = self._function(x.copy(), self._sample)
            self.fev += self.size
            self._latest = _Call(x, float(value), subgradient)
        return self._latest

    def evaluate(self) -> Evaluation:
        _, value, subgradient = self._call(self._x)
        if not math.isfinite(value):
            raise InputError(f"the function's value at a feasible point is {value}")
        minus_gradient = -checked_vector(subgradient, self._x, "the subgradient")
        cut = Cut(value + float(minus_gradient @ self._x), minus_gradient, 0.0)
        return Evaluation(value, cut)

    def line(self, direction: Floats) -> Callable[[float], float]:
        return lambda step: self._call(self._x + step * direction).value

    def steepest(self, direction: Floats) -> Floats:
        """One subgradient is all that the function reveals."""
        return -self.evaluate().cut.minus_gradient


class GivenSet:
    """A `Geometry` with the caller's projection and no penalty."""

    def __init__(self, project: Callable[[Floats], Any]) -> None:
        self._project = project

    def project(self, x: Floats) -> Floats:
        return checked_vector(self._project(x.copy()), x, "the projected point")

    def value(self, x: Floats) -> float:
        return 0.0

    def subgradient(self, x: Floats, of_loss: Floats) -> Floats:
        return of_loss

    def step(self, x: Floats, direction: Floats, length: float) -> tuple[Floats, float | None]:
        return self.project(x + length * direction), None

"""The paper's general problem: minimise an expectation over a set that is easy to project on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sps_cli.problem.function import Extend, FunctionSample, GivenSet, checked_vector
from sps_cli.problem.sets import make_set
from sps_cli.settings import DEFAULT_ITERATIONS, make_settings, names_in
from sps_cli.solvers.paper.methods import first_sample_size, sps_rules
from sps_cli.solvers.paper.sps import SpectralProjectedSubgradient
from sps_cli.solvers.run import Limits, Progress, Run
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError
from sps_cli.system.team import Stopped
from sps_cli.values import parse_constraint

METHODS = ("ls-sps", "sps", "ls-ps", "subgradient")
FIRST_DRAW = 100
LARGEST_DRAW = 10_000_000
STILL_STEPS = 10


@dataclass(frozen=True, eq=False)
class Result:
    """Nothing bounds a caller's function from below, so `fun` comes without a proven gap."""

    x: Floats
    fun: float  # on a sample of `sample_size`
    nit: int
    nfev: int
    sample_size: int
    stop_reason: str | None  # None while the run goes on


def project(x: Any, constraint: str) -> Floats:
    """The nearest point of a set named as for `--constraint`."""
    point = np.array(x, np.float64)
    if point.ndim != 1 or not len(point) or not np.isfinite(point).all():
        raise InputError("x must be a vector of finite numbers")
    return make_set(*parse_constraint(constraint), len(point)).project(point)


_project_on = project


def _row_numbers(rows: int, rng: np.random.Generator) -> Extend:
    order = np.arange(rows)

    def extend(sample: Array | None, size: int) -> Array:
        if sample is None and size < rows:
            rng.shuffle(order)
        return np.sort(order[:size])

    return extend


def _draws(sampler: Callable[[np.random.Generator, int], Any], rng: np.random.Generator) -> Extend:
    def extend(sample: Array | None, size: int) -> Array:
        count = size - (0 if sample is None else len(sample))
        fresh = np.array(sampler(rng, count))
        if fresh.shape[:1] != (count,):
            raise InputError(f"the sampler was asked for {count} draws and returned the shape {fresh.shape}")
        return fresh if sample is None else np.concatenate([sample, fresh])

    return extend


def minimize(
    fun: Callable[..., tuple[float, Any]],
    x0: Any,
    *,
    rows: int | None = None,
    sampler: Callable[[np.random.Generator, int], Any] | None = None,
    project: Callable[[Floats], Any] | str | None = None,
    method: str = "ls-sps",
    vss: bool = False,
    first_size: int | None = None,
    max_iter: int = DEFAULT_ITERATIONS,
    max_fev: int | None = None,
    xtol: float = 1e-12,
    seed: int = 0,
    callback: Callable[[Result], object] | None = None,
    **rules: Any,
) -> Result:
    """Minimises a convex function by a method of the SPS family.

    `fun` returns a value and a subgradient. It is called as `fun(x)`; with `rows`, as `fun(x, row_numbers)`
    for the mean over those rows; with a `sampler(rng, count)`, as `fun(x, draws)` on a sample that grows
    without end. `rules` are the SPS options of `sps train`, with underscores.
    """
    if unknown := sorted(set(rules) - set(names_in("sps"))):
        raise TypeError(f"unknown option {unknown[0]!r}")
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}")
    if rows is not None and sampler is not None:
        raise InputError("give rows or a sampler, not both")
    if any(count is not None and count < 1 for count in (rows, first_size)):
        raise InputError("rows and first_size must be 1 or more")
    if sampler:  # geometric growth with no last row would soon fill any memory
        rules.setdefault("sample_growth", "linear")
    settings = make_settings(method=method, vss=vss, max_iter=max_iter, max_fev=max_fev, seed=seed, **rules)
    if settings.kink_band:
        raise InputError("the kink band needs the rows' kinks, which a function does not reveal")
    rng, total = np.random.default_rng(seed), None if sampler else rows or 1
    loss = FunctionSample(
        fun if rows or sampler else lambda x, _: fun(x),
        _draws(sampler, rng) if sampler else _row_numbers(rows or 1, rng),
        total,
    )
    size = (
        first_size or FIRST_DRAW
        if total is None
        else min(total, first_size or first_sample_size(settings, total))
    )
    region = GivenSet(project if callable(project) else partial(_project_on, constraint=project or "none"))
    start = np.atleast_1d(np.array(x0, np.float64))
    start = region.project(checked_vector(start, start.ravel(), "x0"))
    solver = SpectralProjectedSubgradient(loss, region, None, sps_rules(settings, size, total, 0.0), start)
    limits = Limits(0.0, max_iter, max_fev)
    observer = _Observer(limits, xtol, LARGEST_DRAW if sampler else math.inf, callback)
    run = Run(solver, start, limits, audit=None)
    reason = run.solve(observer.see)
    assert observer.latest
    last = replace(observer.latest, stop_reason=reason)
    return replace(last, x=run.best.x, fun=run.best.objective) if run.best.objective < math.inf else last


class _Observer:
    """Tells the caller of each iterate, and ends a run that stands still or whose sample is too large."""

    def __init__(
        self, limits: Limits, xtol: float, largest: float, callback: Callable[[Result], object] | None
    ) -> None:
        self._limits, self._xtol, self._largest, self._callback = limits, xtol, largest, callback
        self.latest: Result | None = None
        self._still_steps = 0

    def see(self, progress: Progress) -> None:
        record, iteration = progress.record, progress.iteration
        still = self.latest and record.on_all_rows and np.linalg.norm(record.x - self.latest.x) <= self._xtol
        self._still_steps = self._still_steps + 1 if still else 0
        self.latest = Result(
            record.x, record.sample_objective, iteration, record.fev, record.sample_size, None
        )
        if self._callback:
            self._callback(replace(self.latest, x=record.x.copy()))
        if self._still_steps >= STILL_STEPS:
            raise Stopped("small_step")
        if record.sample_size >= self._largest:
            raise Stopped(self._limits.spent(iteration, record.fev) or "max_sample")

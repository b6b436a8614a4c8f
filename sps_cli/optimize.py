"""The paper's general problem: minimise an expectation over a set that is easy to project on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sps_cli.problem.function import Extend, FunctionSample, GivenSet, checked_vector
from sps_cli.problem.sets import make_set
from sps_cli.settings import DEFAULT_ITERATIONS, Settings, make_settings, names_in
from sps_cli.solvers.paper.methods import first_sample_size, sps_rules
from sps_cli.solvers.paper.sps import SpectralProjectedSubgradient
from sps_cli.solvers.run import Limits, Progress, Run
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError
from sps_cli.system.team import Stopped
from sps_cli.values import parse_constraint

METHODS = ("ls-sps", "sps", "ls-ps", "subgradient")
FIRST_DRAW = 100  # a sampler has no total of which the first sample could be a share
LARGEST_DRAW = 10_000_000  # a sampler's draws are all kept, so their growth must end before the memory does
STILL_STEPS = 10  # in a row: one short step may be due to a small spectral coefficient alone

Sampler = Callable[[np.random.Generator, int], Any]


@dataclass(frozen=True, eq=False)
class Result:
    """An iterate of `minimize`. Nothing bounds a caller's function from below, so it has no proven gap.

    Attributes
    ----------
    x : ndarray
        The point. At the end it is the best one on all rows, or the last one if no sample held all rows.
    fun : float
        The function's value at `x`, on a sample of `sample_size`.
    nit : int
        The number of iterations so far.
    nfev : int
        The number of function evaluations (FEV) so far. A call counts one for each element of its sample.
    sample_size : int
        The number of rows or draws in the last sample. It is 1 for a function without samples.
    stop_reason : str or None
        "max_iter", "max_fev", "small_step" (see `xtol`) or "max_sample" (the sampler has made ten million
        draws). It is None while the run goes on.
    """

    x: Floats
    fun: float
    nit: int
    nfev: int
    sample_size: int
    stop_reason: str | None


def project(x: Any, constraint: str) -> Floats:
    """Returns the point of a set that is nearest to x.

    Parameters
    ----------
    x : array_like
        A vector of finite numbers. It is not changed.
    constraint : str
        The set, named as for `--constraint`: "none", "ball:R", "box:LO:HI", "nonneg", "l1-ball:R" or
        "simplex".

    Returns
    -------
    ndarray
        The Euclidean projection of x.

    Raises
    ------
    InputError
        If x is not such a vector, or the set is not known.
    """
    point = np.array(x, np.float64)
    if point.ndim != 1 or not len(point) or not np.isfinite(point).all():
        raise InputError("x must be a vector of finite numbers")
    kind, numbers = parse_constraint(constraint)
    return make_set(kind, numbers, len(point)).project(point)


def minimize(
    fun: Callable[..., tuple[float, Any]],
    x0: Any,
    *,
    rows: int | None = None,
    sampler: Sampler | None = None,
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
    """Minimises a convex function, or a mean of such functions, by a method of the SPS family.

    Parameters
    ----------
    fun : callable
        Returns a value and a subgradient. It is called as `fun(x)`. With `rows` it is called as
        `fun(x, row_numbers)`, and with a `sampler` as `fun(x, draws)`, and returns the mean over those.
        The line search may call it outside the feasible set.
    x0 : array_like
        The start, which is projected onto the feasible set first.
    rows : int, optional
        The number of terms, if the function is a finite mean. They are numbered from 0.
    sampler : callable, optional
        For an expectation, `sampler(rng, count)` returns `count` new draws along the first axis of an array.
        The sample then grows at each step, by default linearly. It cannot be given with `rows`.
    project : callable or str, optional
        The feasible set, as a function that returns the nearest point to x, or as a name that
        `sps_cli.project` takes. By default every point is feasible.
    method : {"ls-sps", "sps", "ls-ps", "subgradient"}, default "ls-sps"
        "ls-sps" has both a line search and a spectral coefficient. "sps" has only the coefficient, "ls-ps"
        only the search, and "subgradient" neither.
    vss : bool, default False
        Whether to start on a sample of the `rows`, which grows until it holds them all.
    first_size : int, optional
        The size of the first sample. By default that is 100 draws of a sampler, the share `sample_start` of
        the rows with `vss`, and all rows without it.
    max_iter : int, default 1000
        The most iterations.
    max_fev : int, optional
        The run stops once it has made this many function evaluations. A call of `fun` counts one for each
        element of its sample.
    xtol : float, default 1e-12
        The run stops after ten steps in a row on all rows that each move x by at most this distance.
    seed : int, default 0
        Seeds the shuffle of the rows, and the generator that the sampler gets.
    callback : callable, optional
        It is called with the `Result` of the start and of each iterate.
    **rules
        The rules of the SPS family that `sps train --help` lists, with underscores, such as
        `line_search="backtracking"`. The kink band is not available.

    Returns
    -------
    Result
        The best point on all rows, or the last point if no sample held all rows.

    Raises
    ------
    InputError
        If an argument is not valid, or if `fun`, `project` or `sampler` returns something unusable.
    TypeError
        If a rule is not known.
    """
    _check_arguments(method, rows, sampler, first_size, rules)
    if sampler:  # geometric growth with no last row would soon fill any memory
        rules.setdefault("sample_growth", "linear")
    settings = make_settings(method=method, vss=vss, max_iter=max_iter, max_fev=max_fev, seed=seed, **rules)
    if settings.kink_band:
        raise InputError("the kink band needs the rows' kinks, which a function does not reveal")

    loss = _sampled_function(fun, rows, sampler, np.random.default_rng(seed))
    feasible = _given_set(project)
    start = np.atleast_1d(np.array(x0, np.float64))
    start = feasible.project(checked_vector(start, start.ravel(), "x0"))
    loop_rules = sps_rules(settings, _first_size(first_size, settings, loss.total), loss.total, l2=0.0)
    solver = SpectralProjectedSubgradient(loss, feasible, None, loop_rules, start)

    limits = Limits(0.0, max_iter, max_fev)
    observer = _Observer(limits, xtol, LARGEST_DRAW if sampler else math.inf, callback)
    run = Run(solver, start, limits, audit=None)
    reason = run.solve(observer.see)
    assert observer.latest
    last = replace(observer.latest, stop_reason=reason)
    if run.best.objective == math.inf:  # no sample held all rows
        return last
    return replace(last, x=run.best.x, fun=run.best.objective)


def _check_arguments(
    method: str, rows: int | None, sampler: Sampler | None, first_size: int | None, rules: dict[str, Any]
) -> None:
    unknown = sorted(set(rules) - set(names_in("sps")))
    if unknown:
        raise TypeError(f"unknown option {unknown[0]!r}")
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}")
    if rows is not None and sampler is not None:
        raise InputError("give rows or a sampler, not both")
    if any(count is not None and count < 1 for count in (rows, first_size)):
        raise InputError("rows and first_size must be 1 or more")


def _sampled_function(
    fun: Callable[..., tuple[float, Any]], rows: int | None, sampler: Sampler | None, rng: np.random.Generator
) -> FunctionSample:
    """A function without samples is treated as a mean of one row."""
    if sampler:
        return FunctionSample(fun, _draws(sampler, rng), total=None)
    if rows:
        return FunctionSample(fun, _row_numbers(rows, rng), total=rows)
    return FunctionSample(lambda x, _: fun(x), _row_numbers(1, rng), total=1)


def _row_numbers(rows: int, rng: np.random.Generator) -> Extend:
    """The samples are the leading rows of a shuffle, in ascending order."""
    order = np.arange(rows)

    def extend(sample: Array | None, size: int) -> Array:
        if sample is None and size < rows:
            rng.shuffle(order)
        return np.sort(order[:size])

    return extend


def _draws(sampler: Sampler, rng: np.random.Generator) -> Extend:
    """The samples keep their draws, and ask the sampler only for those that they lack."""

    def extend(sample: Array | None, size: int) -> Array:
        count = size if sample is None else size - len(sample)
        fresh = np.array(sampler(rng, count))
        if fresh.shape[:1] != (count,):
            raise InputError(f"the sampler was asked for {count} draws and returned the shape {fresh.shape}")
        return fresh if sample is None else np.concatenate([sample, fresh])

    return extend


def _given_set(given: Callable[[Floats], Any] | str | None) -> GivenSet:
    if callable(given):
        return GivenSet(given)
    return GivenSet(partial(project, constraint=given or "none"))


def _first_size(given: int | None, settings: Settings, total: int | None) -> int:
    if total is None:
        return FIRST_DRAW if given is None else given
    if given is None:
        return first_sample_size(settings, total)
    return min(given, total)


class _Observer:
    """Tells the caller of each iterate, and ends a run that stands still or whose sample is too large."""

    def __init__(
        self, limits: Limits, xtol: float, largest_sample: float, callback: Callable[[Result], object] | None
    ) -> None:
        self._limits = limits
        self._xtol = xtol
        self._largest_sample = largest_sample
        self._callback = callback
        self.latest: Result | None = None
        self._still_steps = 0

    def see(self, progress: Progress) -> None:
        record = progress.record
        iteration = progress.iteration
        if self.latest and record.on_all_rows and np.linalg.norm(record.x - self.latest.x) <= self._xtol:
            self._still_steps += 1
        else:
            self._still_steps = 0
        self.latest = Result(
            record.x, record.sample_objective, iteration, record.fev, record.sample_size, stop_reason=None
        )
        if self._callback:
            self._callback(replace(self.latest, x=record.x.copy()))
        if self._still_steps >= STILL_STEPS:
            raise Stopped("small_step")
        if record.sample_size >= self._largest_sample:
            raise Stopped(self._limits.spent(iteration, record.fev) or "max_sample")

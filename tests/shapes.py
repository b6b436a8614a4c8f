"""Made-up data of each shape that users bring, and ceilings on the work that a solver does on it."""

import functools
import json
from types import SimpleNamespace

import numpy as np
import scipy.sparse
from support import ROOT, dataset_of

from sps_cli.formulation.choice import formulate
from sps_cli.settings import Settings
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.overrides import Overrides
from sps_cli.solvers.auto.phase import PhaseContext, WarmStart
from sps_cli.solvers.methods import make_solver
from sps_cli.solvers.run import Limits, Run
from sps_cli.system.team import Watch

SHAPES = ("tall", "few rows", "text", "one-hot")
RECORD = ROOT / "tests" / "work.json"
# Rounding moves the counts a little, and twice the work must fail.
ALLOWED_GROWTH = 1.5
SLACK = 2


def zipf(rng, values, size):
    chances = 1 / np.arange(1, values + 1)
    return rng.choice(values, size, p=chances / chances.sum())


def thinned(rng, values, share):
    """Keeps each value with this chance, and sets the others to 0."""
    return np.where(rng.random(values.shape) < share, values, 0)


def rows_of(columns, width):
    rows, length = columns.shape
    offsets = np.arange(rows + 1) * length
    X = scipy.sparse.csr_array((np.ones(columns.size), columns.ravel(), offsets), shape=(rows, width))
    X.sum_duplicates()
    return X


@functools.cache
def arrays(shape):
    rng = np.random.default_rng(0)
    if shape == "tall":
        X = rng.normal(size=(4000, 20)) * np.geomspace(0.3, 3, 20)
    elif shape == "few rows":
        X = rng.normal(size=(80, 8)) @ rng.normal(size=(8, 1500)) / 8 + rng.random((80, 1500)) / 2
    elif shape == "text":
        X = rows_of(zipf(rng, 8000, (1500, 60)), 8000)
        X = scipy.sparse.csr_array(X / np.sqrt(X.power(2).sum(axis=1))[:, None])
    else:
        sizes = np.array([4, 10, 30, 100, 600, 4000])
        fields = [
            zipf(rng, size, 6000) + first for size, first in zip(sizes, np.cumsum(sizes) - sizes, strict=True)
        ]
        X = rows_of(np.column_stack(fields), sizes.sum())
    scores = X @ rng.normal(size=X.shape[1])
    return X, np.sign(scores - np.median(scores) + 0.5 * scores.std() * rng.normal(size=len(scores)))


@functools.cache
def sales(rows, sizes=(40, 24), missing=0.0, seed=0):
    """Days and shops, each with five coarser fields that it decides. The last column is empty."""
    rng = np.random.default_rng(seed)
    draws = [(zipf(rng, size, rows), size) for size in sizes]
    coarse = [(rng.integers(k, size=size)[own], k) for own, size in draws for k in (12, 8, 6, 3, 2)]
    values, widths = zip(*coarse[:5], *draws, *coarse[5:], strict=True)
    X = rows_of(np.column_stack(values) + np.cumsum(widths) - widths, sum(widths) + 1)
    X.data[rng.random(X.nnz) < missing] = 0
    X.eliminate_zeros()
    return X, np.where(X @ rng.normal(size=X.shape[1]) + 2 * rng.normal(size=rows) > 0, 1, -1)


def with_classes(shape, count):
    """The same rows, each in the class of its highest noisy score."""
    X = arrays(shape)[0]
    rng = np.random.default_rng(1)
    scores = X @ rng.normal(size=(X.shape[1], count))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return X, (scores + 0.5 * rng.normal(size=scores.shape)).argmax(axis=1)


def problem_of(X, y, **options):
    settings = Settings(**options)
    formulation = formulate(dataset_of(X, y, settings.labels), settings)
    return formulation.problem(0, settings.threads or 1, Watch()), settings


def named(problem, settings, start):
    return make_solver(problem, settings, start)


def as_solver(steps):
    return SimpleNamespace(steps=steps, ending="stalled")


def steered(constants=None, **overrides):
    """Makes `auto` with these overrides, and with these constants by name."""
    chosen = Overrides(constants=AutoConstants().with_values(constants or {}), **overrides)
    return lambda problem, settings, start: make_solver(problem, settings, start, overrides=chosen)


def alone(phase, choice, constants=None):
    """Makes a solver of one phase, which is given as its module and its record in the plan."""

    def make(problem, settings, start):
        def steps(best):
            context = PhaseContext(
                best, lambda: None, settings.seed, AutoConstants().with_values(constants or {})
            )
            for iterate in phase.run(problem, WarmStart(start), choice, context):
                yield iterate.record

        return as_solver(steps)

    return make


def solve(X, y, make, **options):
    """The outcome of `make(problem, settings, start)`, and its problem."""
    problem, settings = problem_of(X, y, **options)
    start = problem.regulariser.project(np.zeros(problem.oracle.dimension))
    run = Run(make(problem, settings, start), start, Limits(settings.tol, 3000, None), problem)
    with np.errstate(all="ignore"):
        return run.outcome(run.solve(lambda progress: None)), problem


def check_work(request, shape, make, classes=2, **options):
    """It converges, with little more work than is on record. `pytest --record-work` renews the record."""
    X, y = arrays(shape) if classes == 2 else with_classes(shape, classes)
    outcome, problem = solve(X, y, make, **options)
    assert outcome.stop_reason == "gap"
    work = problem.oracle.work
    counts = [outcome.iterations, round(work.products / problem.oracle.rows), work.factorisations]
    name = f"{request.path.stem}: {request.node.name}"
    record = json.loads(RECORD.read_text())
    if request.config.getoption("--record-work"):
        lines = (f"{json.dumps(key)}: {value}" for key, value in sorted((record | {name: counts}).items()))
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return
    for what, count, recorded in zip(
        ("steps", "passes", "factorisations"), counts, record[name], strict=True
    ):
        assert count <= ALLOWED_GROWTH * recorded + SLACK, f"{count} {what}, where {recorded} are on record"

"""A path of l1 on a kept working set."""

from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import awkward, cvxpy_optimum, objective
from numpy.testing import assert_allclose
from shapes import arrays, problem_of, with_classes

import sps_cli
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.overrides import Overrides, overriding
from sps_cli.solvers.auto.trail import working_columns
from sps_cli.solvers.auto.trail.slopes import SlopeCeilings

SMOOTH_LOSSES = ["logistic", "squared-hinge", "squared", "huber", "squared-epsilon-insensitive"]


@contextmanager
def planned(constants=None, **steering):
    """Gives a list with an entry for each point that the trail leaves to the plan."""
    plans = []
    chosen = AutoConstants().with_values(constants or {})
    with overriding(Overrides(constants=chosen, observe=plans.append, **steering)):
        yield plans


@pytest.mark.parametrize("loss", SMOOTH_LOSSES)
@pytest.mark.parametrize(
    "options", [{}, {"intercept": True, "weights": np.arange(60) % 3.0}, {"intercept": True, "l2": 0.01}]
)
def test_every_point_is_within_its_gap_of_the_optimum(loss, options):
    X, y = arrays("few rows")
    X = X[:60, :150]
    y = y[:60] if loss in SMOOTH_LOSSES[:2] else y[:60] + X[:, 0]
    values = np.geomspace(0.2, 0.01, 15)
    with planned() as plans:
        models = sps_cli.path(X, y, values=values, loss=loss, **options)
    assert not plans
    for l1, model in list(zip(values, models, strict=True))[::7]:
        problem = {"loss": loss, "l2": 0.0, "l1": l1} | options
        reached = objective(X, y, model.coef[0], model.intercept[0], **problem)
        assert model.result["objective"] == pytest.approx(reached, rel=1e-10)
        assert model.result["lower_bound"] <= cvxpy_optimum(X, y, **problem) and model.result["gap"] <= 1e-4


@pytest.mark.parametrize("kind", ["unscaled", "separable", "wide"])
@pytest.mark.parametrize("options", [{"intercept": True}, {"bias": 2.0, "scale": True}])
def test_awkward_columns_agree_with_single_fits(kind, options):
    X, y = awkward(kind)
    X = np.column_stack([X, X[:, 0], 1.7e9 + np.arange(len(y))])
    for model in sps_cli.path(X, y, loss="logistic", points=12, l1_max=0.1, l1_min=1e-3, **options)[::4]:
        single = sps_cli.train(X, y, loss="logistic", l2=0, l1=model.problem["l1"], tol=1e-6, **options)
        assert model.result["converged"] and model.result["lower_bound"] <= single.result["objective"]
        assert single.result["lower_bound"] <= model.result["objective"]


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.3, 3.0]), st.booleans())
def test_no_slope_exceeds_its_ceiling(seed, drift, intercept):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(150, 300)) + rng.normal()) * np.exp(2 * rng.normal(size=300))
    weights = rng.random(150)
    problem, _ = problem_of(X, np.arange(150) % 2, loss="logistic", intercept=intercept)
    oracle = problem.oracle
    oracle.weights = weights
    ceilings = SlopeCeilings(oracle)
    multipliers = rng.normal(size=150)
    for _ in range(20):
        multipliers = multipliers + drift * rng.normal(size=150)
        slopes = np.abs(X.T @ (weights * multipliers) / 150)
        l1 = np.quantile(slopes, rng.uniform(0.7, 1))
        bounds = ceilings.of(oracle, multipliers, l1)[:300]
        assert (bounds >= slopes * (1 - 1e-11)).all()
        assert_allclose(bounds[bounds > l1], slopes[bounds > l1], rtol=1e-7)


def test_screening_spares_most_passes_over_wide_rows():
    X, y = arrays("few rows")
    X = X * np.exp(np.random.default_rng(0).normal(size=X.shape[1]))
    models = sps_cli.path(X, y, loss="logistic", intercept=True)
    assert sum(model.result["fev"] + model.result["monitor_fev"] for model in models) < 25 * len(y)


@pytest.mark.parametrize("shape", ["tall", "one-hot", "text"])
def test_it_takes_far_less_work_than_the_plan(shape):
    X, y = arrays(shape)
    work = []
    for off in (set(), {"trail"}):
        with planned(off=off) as plans:
            models = sps_cli.path(X, y, loss="logistic", intercept=True, points=20, l1_max=0.02, l1_min=1e-3)
        assert all(model.result["converged"] for model in models) and bool(plans) == bool(off)
        work.append(sum(model.result["fev"] + model.result["monitor_fev"] for model in models))
    assert 1.5 * work[0] < work[1]


@pytest.mark.parametrize("most_columns, is_outgrown", [(30, True), (1200, False)])
def test_the_plan_takes_over_where_the_working_set_grows_too_large(most_columns, is_outgrown):
    X, y = arrays("text")
    with planned({"thresholds.few_columns": most_columns}) as plans:
        models = sps_cli.path(X, y, loss="logistic", points=10, l1_max=0.005, l1_min=5e-4)
    assert all(model.result["converged"] for model in models) and bool(plans) == is_outgrown


@pytest.mark.parametrize("call_cost", [-1e9, 1e9], ids=["through columns", "through rows"])
def test_both_ways_to_new_products_of_columns(call_cost, monkeypatch):
    monkeypatch.setattr(working_columns, "CALL_COST", call_cost)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 12)) * (rng.random((40, 12)) < 0.5)
    problem, _ = problem_of(scipy.sparse.csr_array(X), np.arange(40) % 2, bias=2.0, scale=True)
    columns = problem.oracle.columns
    places = np.array([12, 7, 1, 9, 3])
    A = (np.column_stack([X, np.ones(40)]) * columns.factors)[:, places]
    weights = rng.random(40)
    working = working_columns.WorkingColumns(columns, places, 2)
    assert_allclose(working.products_with_last(2, weights), A.T * weights @ A[:, -2:], atol=1e-12)


def test_classes_and_folds_have_trails_of_their_own():
    X, y = with_classes("tall", 4)
    options = {"loss": "logistic", "search": "l1", "intercept": True, "metric": "mean_loss"}
    options |= {"l1_max": 0.1, "l1_min": 0.01, "tol": 1e-6, "folds": 3}
    with pytest.warns(UserWarning, match="end of the path"):
        with planned() as plans:
            followed = sps_cli.tune(X, y, **options)
        with planned(off={"trail"}):
            apart = sps_cli.tune(X, y, **options)
    assert len(plans) == 4  # of the best model
    for ours, theirs in zip(followed["path"], apart["path"], strict=True):
        assert ours["folds"] == pytest.approx(theirs["folds"], rel=1e-3)

"""The proximal bundle method."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from shapes import SHAPES, check_work, named
from support import (
    TRAIN,
    data_path,
    optimum,
    slow,
    trace,
    train,
)

import sps_cli
from sps_cli.problem.regulariser import Regulariser
from sps_cli.problem.sets import Ball
from sps_cli.solvers.paper.bundle_step import proximal_point
from sps_cli.solvers.paper.simplex_qp import minimise_on_simplex


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 5))
def test_the_simplex_programme_meets_its_optimality_conditions(seed, cuts, rank):
    rng = np.random.default_rng(seed)
    root, gradient, start = rng.normal(size=(cuts, rank)), rng.normal(size=cuts), np.eye(cuts)[0]
    weights = minimise_on_simplex(root @ root.T, gradient, start)
    slope = gradient + root @ root.T @ (weights - start)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1) and weights @ slope - slope.min() < 1e-9


@pytest.mark.parametrize("radius", [0.2, 50.0])
def test_the_proximal_point_matches_cvxpy(radius):
    rng = np.random.default_rng(0)
    heights, slopes, centre = -rng.random(6), rng.normal(size=(6, 9)), np.full(9, 0.05)
    ours, _ = proximal_point(Regulariser(0, 0, Ball(radius), 9), heights, slopes, centre, 0.3, np.eye(6)[0])
    x = cp.Variable(9)
    model = cp.max(heights + slopes @ (x - centre)) + 0.15 * cp.sum_squares(x - centre)
    cp.Problem(cp.Minimize(model), [cp.norm(x) <= radius]).solve(solver=cp.CLARABEL)
    assert_allclose(ours, x.value, atol=1e-4)


@pytest.mark.parametrize("vss", [False, True])
@pytest.mark.parametrize(
    "name, setting", [("heart_scale", "paper"), ("heart_scale", "default"), slow("splice", "paper")]
)
def test_the_bundle_method_reaches_the_reference_optimum(name, setting, vss):
    best = optimum(name, setting)
    options = {
        "method": "pbm",
        "vss": vss,
        "l2": best["l2"],
        "bundle_tolerance": 1e-7,
        "tol": 0,
        "max_iter": 5000,
    }
    result = train(sps_cli.load(data_path(name)), **options).result
    assert result["stop_reason"] == "small_decrease" and 0 < result["lower_bound"] <= best["upper"]
    assert result["objective"] == pytest.approx(best["upper"], rel=1e-6)


def test_the_bundle_centre_never_gets_worse():
    objectives = [
        row["objective"] for row in trace(sps_cli.load(TRAIN), method="pbm", max_iter=150, tol=0)[1]
    ]
    assert objectives == sorted(objectives, reverse=True) and objectives[-1] < 0.1


@pytest.mark.parametrize("shape", [slow(shape) if shape == "few rows" else shape for shape in SHAPES])
def test_work(shape, request):
    check_work(request, shape, named, method="pbm", l2=0.05, tol=1e-3)

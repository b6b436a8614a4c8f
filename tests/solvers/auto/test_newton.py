"""The augmented Lagrangian method, its splitting, its line search and its linear systems."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import awkward, cvxpy_optimum
from shapes import SHAPES, arrays, check_work, problem_of, solve

from sps_cli.problem.gram import Gram
from sps_cli.problem.line_search import exact_step
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact import conjugate_gradients
from sps_cli.solvers.exact.conjugate_gradients import ConjugateGradients, Escalating, FrequentBlock
from sps_cli.solvers.exact.newton import Newton, Start
from sps_cli.solvers.exact.newton_systems import Direct, PenaltyHessian
from sps_cli.solvers.exact.row_space import RowSpace
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.exact.splitting import Splitting, smooth_or_split


def newton(cg_budget, block=0):
    """In column space; or in row space, without a budget."""

    def make(problem, _, x):
        oracle = problem.oracle
        by_rows = problem.regulariser.l2 > 0 and oracle.loss.has_prox
        iterative = ConjugateGradients(by_rows, FrequentBlock(oracle, block) if block else None)
        system = RowSpace(problem, 60) if cg_budget is None else Escalating(oracle, iterative, cg_budget)
        return Newton(problem, smooth_or_split(problem, system), Start(x, None, 0.5))

    return make


@pytest.mark.parametrize("cg_budget", [0, math.inf, None])
@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "logistic", "intercept": True}, {"l1": 0.01}, {"constraint": "ball:0.5"}],
    ids=str,
)
def test_it_reaches_the_optimum_alone(options, cg_budget):
    X, y = awkward("duplicates")
    outcome, _ = solve(X, y, newton(cg_budget), tol=1e-7, **options)
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=2e-7)


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("kind", ["duplicates", "wide"])
def test_each_system_solves_the_generalised_hessian(monkeypatch, kind, intercept, even):
    monkeypatch.setattr(conjugate_gradients, "ACCURACY", 1e-5)
    X, y = awkward(kind)
    problem, rng = problem_of(X, y, intercept=intercept)[0], np.random.default_rng(0)
    oracle, X = problem.oracle, np.column_stack([X, np.ones(len(X))]) if intercept else X
    loss = SmoothedLoss(oracle, 0.1 * rng.normal(size=X.shape[1]), None)
    loss.recentre(0.7)
    shifted = 0.7 * (1 - y * loss.scores)
    curved, diagonal = X[(shifted > 0) & (shifted < 1)], 1e-3 * (1 + (not even) * rng.random(X.shape[1]))
    normal, right = rng.normal(size=(2, X.shape[1])) * [[0.1], [1]]
    hessian = 0.7 * curved.T @ curved / len(X) + np.diag(diagonal) + np.outer(normal, normal)
    exact = np.linalg.solve(hessian, right)
    iterative = [
        ConjugateGradients(True),
        ConjugateGradients(False, FrequentBlock(oracle, 10)),
        RowSpace(problem, 20),
    ]
    for system, accuracy in (
        (Direct(Gram(oracle)), 1e-3),
        (RowSpace(problem, 999), 1e-8),
        *((s, 1e-3) for s in iterative),
    ):
        error = system.solve(loss, PenaltyHessian(diagonal, normal), right, False).vector - exact
        assert error @ hessian @ error <= accuracy**2 * exact @ right


def test_cg_ends_with_a_full_step_that_leaves_the_allowed_gap():
    X, y = arrays("one-hot")
    oracle = problem_of(X, y, loss="logistic")[0].oracle
    loss = SmoothedLoss(oracle, np.zeros(oracle.dimension), None)
    right, diagonal = loss.recentre(1.0).cut.minus_gradient, np.full(oracle.dimension, 1e-5)
    allowed = 0.002 * right @ (right / diagonal) / 2
    step = ConjugateGradients(False, None, lambda: allowed).solve(
        loss, PenaltyHessian(diagonal, None), right, False
    )
    residual = right - X.T @ (X @ step.vector) / (4 * len(y)) - diagonal * step.vector
    assert step.longest == 1 and 0 < residual @ (residual / diagonal) / 2 <= allowed


@pytest.mark.parametrize("constraint", ["none", "ball:0.5", "box:-0.2:0.3", "l1-ball:1", "simplex"])
def test_the_splittings_derivatives_are_those_of_its_formula(constraint):
    problem, rng = (
        problem_of(*awkward("separable"), l1=0.1, constraint=constraint)[0],
        np.random.default_rng(1),
    )
    regulariser = problem.regulariser
    x, m, direction = rng.normal(size=(3, 12)) * [[0.4], [0.1], [1]]
    split = Splitting(problem, None, False)
    split.multipliers = m
    split.update_multipliers(x, 2 / SCHEDULE.splitting_share)

    def value(step):
        point = x + step * direction
        z = regulariser.prox(point + m / 2, 2.0)
        return 0.1 * np.abs(z).sum() + m @ (point - z) + (point - z) @ (point - z)

    h, (growth, second) = 1e-4, split.along(direction)(0.05)
    slope = (value(0.05 + h) - value(0.05 - h)) / (2 * h)
    assert split.multipliers @ direction + growth == pytest.approx(slope, abs=1e-6)
    assert second == pytest.approx((value(0.05 + h) - 2 * value(0.05) + value(0.05 - h)) / h**2, rel=1e-3)


@given(st.floats(-8, 8), st.floats(-3, 3))
def test_the_line_search_finds_a_root_of_any_size(log_kink, log_curvature):
    kink, curvature = 10**log_kink, 10**log_curvature / 10**log_kink

    def term(step):
        return curvature * max(step - kink, 0), curvature * (step > kink)

    assert term(exact_step(1.0, 0.0, [term]))[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
@pytest.mark.parametrize(
    "shape, cg_budget",
    [("tall", 0), ("few rows", 0), ("few rows", None), *((shape, math.inf) for shape in SHAPES)],
)
def test_work(shape, cg_budget, loss, request):
    check_work(request, shape, newton(cg_budget), loss=loss, l2=0.01 if shape == "few rows" else 1e-4)


@pytest.mark.parametrize("loss", ["squared-hinge", "logistic"])
def test_work_with_the_frequent_block(loss, request):
    check_work(request, "one-hot", newton(math.inf, block=150), loss=loss, l2=1e-4)

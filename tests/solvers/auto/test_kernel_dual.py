"""The two phases on the kernel matrix."""

import numpy as np
import pytest
from independent import awkward, cvxpy_optimum
from shapes import alone, check_work, solve

from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.phases import kernel_dual, kernel_newton

DUAL = alone(kernel_dual, plan.KernelDual())


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge", "epsilon-insensitive", "quantile"])
@pytest.mark.parametrize("kind", ["wide", "duplicates", "collinear"])
def test_it_is_exact(kind, loss):
    X, y = awkward(kind)
    X = np.clip(X, -9, 9)
    options = {"loss": loss, "quantile": 0.8, "l2": 1e-3}
    copies = np.random.default_rng(0).integers(0, 3, len(y))
    X = np.repeat(X, copies, axis=0)
    y = np.repeat(y, copies)
    outcome, _ = solve(X, y, DUAL, tol=1e-7, **options)
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=1e-6)


def newton(most_rows):
    return alone(kernel_newton, plan.KernelNewton(most_rows))


@pytest.mark.parametrize("most_rows", [5, 1000])
@pytest.mark.parametrize("kind", ["wide", "duplicates", "collinear"])
def test_newton_on_the_kernel_matrix_matches_cvxpy(kind, most_rows):
    X, y = awkward(kind)
    X = np.clip(X, -9, 9)
    options = {"loss": "logistic", "l2": 1e-3}
    outcome, _ = solve(X, y, newton(most_rows), tol=1e-7, **options)
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=1e-6)


@pytest.mark.parametrize("solver, loss", [(DUAL, "hinge"), (newton(1000), "logistic")])
def test_a_set_that_binds_is_respected_and_not_certified(solver, loss):
    outcome, _ = solve(*awkward("wide"), solver, loss=loss, constraint="l1-ball:0.5")
    assert outcome.stop_reason == "stalled" and np.abs(outcome.x).sum() == pytest.approx(0.5)


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge"])
def test_work(loss, request):
    check_work(request, "few rows", DUAL, loss=loss, c=1)

"""The dual on the kernel matrix, and the quadratic programmes that it and proximal Newton steps share."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import awkward, cvxpy_optimum
from shapes import as_solver, check_work, problem_of, solve

from sps_cli.native.column_programme import ColumnProgramme
from sps_cli.problem.variables import make_variables
from sps_cli.solvers.exact import programme
from sps_cli.solvers.exact.kernel_dual import KernelDual
from sps_cli.solvers.exact.kernel_newton import KernelNewton


def kernel_dual(problem, settings, x):
    return as_solver(lambda best: KernelDual(problem, 0).steps())


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge", "epsilon-insensitive", "quantile"])
@pytest.mark.parametrize("kind", ["wide", "duplicates", "collinear"])
def test_it_is_exact(kind, loss):
    X, y = awkward(kind)
    X = np.clip(X, -9, 9)
    options = {"loss": loss, "quantile": 0.8, "l2": 1e-3}
    copies = np.random.default_rng(0).integers(0, 3, len(y))
    X, y = np.repeat(X, copies, axis=0), np.repeat(y, copies)
    outcome, _ = solve(X, y, kernel_dual, tol=1e-7, **options)
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=1e-6)


def kernel_newton(most_rows):
    return lambda problem, settings, x: as_solver(lambda best: KernelNewton(problem, most_rows).steps())


@pytest.mark.parametrize("most_rows", [5, 1000])
@pytest.mark.parametrize("kind", ["wide", "duplicates", "collinear"])
def test_newton_on_the_kernel_matrix_matches_cvxpy(kind, most_rows):
    X, y = awkward(kind)
    X, options = np.clip(X, -9, 9), {"loss": "logistic", "l2": 1e-3}
    outcome, _ = solve(X, y, kernel_newton(most_rows), tol=1e-7, **options)
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=1e-6)


@pytest.mark.parametrize("solver, loss", [(kernel_dual, "hinge"), (kernel_newton(1000), "logistic")])
def test_a_set_that_binds_is_respected_and_not_certified(solver, loss):
    outcome, _ = solve(*awkward("wide"), solver, loss=loss, constraint="l1-ball:0.5")
    assert outcome.stop_reason == "stalled" and np.abs(outcome.x).sum() == pytest.approx(0.5)


def random_programme(seed, rows, columns):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.6) + np.eye(rows, columns)
    low, high = np.where(rng.random((2, columns)) < 0.5, [[-0.3], [0.2]], [[-np.inf], [np.inf]])
    start = np.clip(rng.normal(size=columns) * rng.integers(0, 2, columns), low, high)
    variables = make_variables(
        y=start,
        gradient=B.T @ rng.normal(size=rows),
        ridge=1e-3,
        threshold=rng.choice([0, 0.5], columns),
        low=low,
        high=high,
    )
    return B, variables


def check_optimal(B, before, after, accuracy):
    y, bounded = cp.Variable(len(before)), np.isfinite([before["low"], before["high"]])
    d = y - before["y"]
    value = cp.sum_squares(B @ d) / 2 + 5e-4 * cp.sum_squares(d) + before["gradient"] @ d
    value += before["threshold"] @ cp.abs(y)
    bounds = [cp.multiply(bounded[0], y) >= -0.3, cp.multiply(bounded[1], y) <= 0.2]
    least = cp.Problem(cp.Minimize(value), bounds).solve(solver=cp.CLARABEL)
    y.value = after["y"]
    assert (
        value.value <= least + accuracy
        and (np.clip(after["y"], before["low"], before["high"]) == after["y"]).all()
    )


@pytest.mark.parametrize("work", [1, programme.WORK_BETWEEN_LOOKS])
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 30))
def test_the_active_set_method_matches_cvxpy(work, seed, rows, columns):
    B, variables = random_programme(seed, rows, columns)
    before, oracle = variables.copy(), problem_of([[1], [2]], [0, 1])[0].oracle
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programme, "WORK_BETWEEN_LOOKS", work)
        programme.solve_exactly(oracle, B.T @ B, variables)
    check_optimal(B, before, variables, 1e-7)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 30))
def test_descent_over_columns_matches_cvxpy(seed, rows, columns):
    B, variables = random_programme(seed, rows, columns)
    roots, before = np.resize([2.0, 0.0, 1.0], rows), variables.copy()
    by_column = problem_of(B, np.arange(rows) % 2)[0].oracle.columns.transposed
    before["gradient"] = variables["gradient"] = (roots[:, None] * B).T @ np.cos(np.arange(rows))
    variables["y"] = before["y"] = np.where(before["y"] == 0, 0.1, before["y"])
    for _ in range(4):  # each start takes up the variables that the one before set aside
        descent = ColumnProgramme(by_column, np.arange(columns), np.ones(columns), roots, variables, seed, 1)
        descent.descend(1e-16, 10**7)
        variables["gradient"] = descent.gradients(np.arange(columns))
    check_optimal(roots[:, None] * B, before, variables, 1e-5)


def test_a_solver_keeps_its_factor_while_the_gradient_changes():
    B, variables = random_programme(3, 20, 12)
    oracle = problem_of([[1], [2]], [0, 1])[0].oracle
    solver = programme.ExactSolver(oracle, B.T @ B, variables)
    for turn in range(3):
        variables["gradient"] += B.T @ np.cos(turn * np.arange(20))
        before = variables.copy()
        solver.solve()
        check_optimal(B, before, variables, 1e-7)
    assert oracle.work.factorisations == 1


def test_threads_change_no_bit_of_a_descent_around_a_block():
    rng = np.random.default_rng(0)
    B, roots = rng.random((30_000, 12)) * (rng.random((30_000, 12)) < 0.8), rng.integers(0, 3, 30_000) / 2
    by_column, block = (
        problem_of(B, np.arange(len(B)) % 2, threads=2)[0].oracle.columns.transposed,
        np.arange(8),
    )
    results = []
    for threads in (1, 2, 3):
        variables = make_variables(
            y=np.zeros(12), gradient=-1.0, ridge=1.0, threshold=0.1, low=-np.inf, high=np.inf
        )
        descent = ColumnProgramme(by_column, np.arange(12), np.ones(12), roots, variables, 0, threads)
        descent.leave_out(block)
        descent.move_to(block, np.linspace(-1, 1, 8))
        descent.descend(0.0, 0)
        results.append(descent.gradients(np.arange(12)))
        assert (variables["y"][block] == np.linspace(-1, 1, 8)).all() and variables["y"][8:].all()
    y, scaled = variables["y"], roots[:, None] * B
    np.testing.assert_allclose(results[0], scaled.T @ (scaled @ y) + y - 1, atol=1e-2)
    assert (np.array(results) == results[0]).all()


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge"])
def test_work(loss, request):
    check_work(request, "few rows", kernel_dual, loss=loss, c=1)

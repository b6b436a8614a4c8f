"""The quadratic programmes that the kernel dual and proximal Newton steps share."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from shapes import problem_of, thinned

from sps_cli.native.column_programme import ColumnProgramme, Room
from sps_cli.numerics.variables import make_variables
from sps_cli.solvers.linear_systems import active_set


def random_programme(seed, rows, columns):
    rng = np.random.default_rng(seed)
    B = thinned(rng, rng.normal(size=(rows, columns)), 0.6) + np.eye(rows, columns)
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
    y = cp.Variable(len(before))
    bounded = np.isfinite([before["low"], before["high"]])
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


@pytest.mark.parametrize("work", [1, active_set.WORK_BETWEEN_STOP_CHECKS])
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 30))
@example(seed=0, rows=5, columns=29)  # more variables enter at once than a short batch has pivots
def test_the_active_set_method_matches_cvxpy(work, seed, rows, columns):
    B, variables = random_programme(seed, rows, columns)
    before = variables.copy()
    oracle = problem_of([[1], [2]], [0, 1])[0].oracle
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(active_set, "WORK_BETWEEN_STOP_CHECKS", work)
        active_set.ActiveSetSolver(oracle, B.T @ B, variables).solve()
    check_optimal(B, before, variables, 1e-7)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 30))
def test_descent_over_columns_matches_cvxpy(seed, rows, columns):
    B, variables = random_programme(seed, rows, columns)
    roots = np.resize([2.0, 0.0, 1.0], rows)
    before = variables.copy()
    by_column = problem_of(B, np.arange(rows) % 2)[0].oracle.columns.transposed
    variables["gradient"] = (roots[:, None] * B).T @ np.cos(np.arange(rows))
    before["gradient"] = variables["gradient"]
    before["y"] = np.where(before["y"] == 0, 0.1, before["y"])
    variables["y"] = before["y"]
    for _ in range(4):  # each start takes up the variables that the one before set aside
        descent = ColumnProgramme(
            by_column, np.arange(columns), np.ones(columns), roots, variables, seed, 1, Room()
        )
        descent.descend(1e-16, 10**7)
        variables["gradient"] = descent.gradients(np.arange(columns))
    check_optimal(roots[:, None] * B, before, variables, 1e-5)


def test_a_solver_keeps_its_factor_while_the_gradient_changes():
    B, variables = random_programme(3, 20, 12)
    oracle = problem_of([[1], [2]], [0, 1])[0].oracle
    solver = active_set.ActiveSetSolver(oracle, B.T @ B, variables)
    for turn in range(3):
        variables["gradient"] += B.T @ np.cos(turn * np.arange(20))
        before = variables.copy()
        solver.solve()
        check_optimal(B, before, variables, 1e-7)
    assert oracle.work.factorisations == 1


def test_threads_change_no_bit_of_a_descent_around_a_block():
    rng = np.random.default_rng(0)
    B = thinned(rng, rng.random((30_000, 12)), 0.8)
    roots = rng.integers(0, 3, 30_000) / 2
    by_column = problem_of(B, np.arange(len(B)) % 2, threads=2)[0].oracle.columns.transposed
    block = np.arange(8)
    results = []
    for threads in (1, 2, 3):
        variables = make_variables(
            y=np.zeros(12), gradient=-1.0, ridge=1.0, threshold=0.1, low=-np.inf, high=np.inf
        )
        descent = ColumnProgramme(by_column, np.arange(12), np.ones(12), roots, variables, 0, threads, Room())
        descent.leave_out(block)
        descent.move_to(block, np.linspace(-1, 1, 8))
        descent.descend(0.0, 0)
        results.append(descent.gradients(np.arange(12)))
        assert (variables["y"][block] == np.linspace(-1, 1, 8)).all() and variables["y"][8:].all()
    y = variables["y"]
    scaled = roots[:, None] * B
    np.testing.assert_allclose(results[0], scaled.T @ (scaled @ y) + y - 1, atol=1e-2)
    assert (np.array(results) == results[0]).all()

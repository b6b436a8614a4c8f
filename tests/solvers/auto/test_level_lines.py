"""The lines of one-hot data along which no score changes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import cvxpy_optimum
from shapes import problem_of, rows_of, solve, zipf
from test_proximal import proximal

from sps_cli.solvers.auto.newton.level_lines import level_lines, with_least_l1


def calendar(rows, seed=0):
    """Months, their days, and shops that have nothing to do with either."""
    rng = np.random.default_rng(seed)
    days = zipf(rng, 60, rows)
    X = rows_of(np.column_stack([days // 10, 6 + days, 66 + zipf(rng, 40, rows)]), 106)
    return X, np.where(X @ rng.normal(size=106) + rng.normal(size=rows) > 0, 1, -1)


def lines_of(X):
    return level_lines(problem_of(X, np.arange(X.shape[0]) % 2)[0].oracle.columns)


@given(st.integers(2, 300), st.integers(0, 1000))
def test_each_line_is_followed_to_its_least_l1_and_no_score_changes(rows, seed):
    X = calendar(rows, seed)[0]
    rng = np.random.default_rng(seed)
    start = rng.integers(-2, 5, size=106).astype(float)
    families = lines_of(X)
    for family in families:
        x = start.copy()
        family.descend(x)
        for line in np.unique(family.lines):
            own = family.columns[family.lines == line]
            signs = family.signs[family.lines == line]
            assert np.abs(x[own]).sum() == min(np.abs(start[own] + t * signs).sum() for t in range(-5, 6))
    assert len(families) >= 3 and np.array_equal(X @ with_least_l1(start, families, 4), X @ start)


def test_one_odd_row_ends_a_nesting():
    X = calendar(5000)[0]
    assert len(lines_of(X)) == 3
    X.indices[3] = (X.indices[3] + 1) % 6
    assert len(lines_of(X)) == 2


def test_other_data_has_no_lines():
    X = calendar(50)[0]
    assert lines_of(2 * X) == lines_of(X[:, np.argsort(np.arange(106) % 7)]) == []


def test_no_line_runs_through_a_field_that_a_row_lacks():
    X = calendar(500)[0]
    X.data[0] = 0
    X.eliminate_zeros()
    (lines,) = lines_of(X)
    assert lines.columns.min() == 6


@pytest.mark.parametrize("options", [{"loss": "logistic", "intercept": True}, {"loss": "hinge"}], ids=str)
def test_the_optimum_is_the_same(options):
    X, y = calendar(500)
    options = {"l2": 0, "l1": 1e-3} | options
    outcome, _ = solve(X, y, proximal(5), tol=1e-6, **options)
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X.toarray(), y, **options), rel=2e-6)

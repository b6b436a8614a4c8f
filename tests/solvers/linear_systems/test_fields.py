"""One-hot rows as groups of fields, and the Newton steps that use them."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import cvxpy_optimum
from shapes import problem_of, rows_of, sales, solve, steered, thinned

from sps_cli.native.fields import paired
from sps_cli.solvers.auto import plan
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.field_system import GroupedHessian, GroupInverse
from sps_cli.solvers.linear_systems.fields import edges_of, field_groups


def oracle_of(X, **options):
    return problem_of(X, np.arange(X.shape[0]) % 2, **options)[0].oracle


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-1, 5)), max_size=60), st.integers(0, 30))
def test_rows_share_a_new_code_where_they_share_the_old_one_and_the_value(pairs, most_new):
    codes, values = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    split = paired(codes, 6, values, most_new)
    assert (split is None) == (len(set(pairs)) - len(set(codes)) > most_new)
    if split:
        new, examples = split
        assert len(set(new)) == len(set(pairs)) and [pairs[row] for row in examples[new]] == pairs


@given(st.lists(st.sets(st.integers(0, 29), min_size=1, max_size=4), min_size=2, max_size=8))
def test_no_row_has_two_entries_in_a_field(rows):
    X = scipy.sparse.csr_array([[float(j in row) for j in range(30)] for row in rows])
    if (edges := edges_of(oracle_of(X).columns)) is not None:
        assert np.add.reduceat(X.toarray(), edges[:-1], axis=1).max() == 1


@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"bias": 3.0, "scale": True}], ids=str)
@pytest.mark.parametrize("missing, curved", [(0.0, 1.0), (0.002, 1.0), (0.002, 0.2), (0.0, 0.0)])
def test_products_and_group_solves_are_those_of_the_rows(missing, curved, options):
    X = sales(1500, missing=missing)[0]
    rng = np.random.default_rng(0)
    oracle = oracle_of(X, **options)
    found = field_groups(oracle.columns, 100, SystemConstants())
    count = oracle.dimension
    assert len(found.groups) == 2
    weights = thinned(rng, rng.random(1500), curved)
    vector = rng.normal(size=count)
    ones = np.column_stack([X.toarray(), np.ones(1500)])[:, :count]
    gram = ones.T * weights @ ones
    factors = oracle.columns.factors
    hessian = GroupedHessian(found, oracle, weights)
    assert hessian.times(vector) == pytest.approx(factors * (gram @ (factors * vector)))
    assert hessian.diagonal() == pytest.approx(factors**2 * gram.diagonal())
    for group in found.groups:
        own = group.columns
        ridge = 0.1 + rng.random(len(group.columns))
        solved = GroupInverse(group, hessian.pattern_weights[group.patterns], ridge).solve(vector[own])
        assert solved == pytest.approx(np.linalg.solve(gram[np.ix_(own, own)] + np.diag(ridge), vector[own]))


def test_groups_are_refused_where_they_save_little():
    X = sales(1500)[0]
    rng = np.random.default_rng(0)
    unrelated = rows_of(rng.integers(50, size=(1500, 12)) + 50 * np.arange(12), 600)
    for rows, most_columns in ((2 * X, 100), (X, 2), (X[:40], 100), (unrelated, 100)):
        assert field_groups(oracle_of(rows).columns, most_columns, SystemConstants()) is None


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "squared-hinge"},
        {"loss": "logistic", "intercept": True},
        {"loss": "logistic", "constraint": "ball:1"},
    ],
    ids=str,
)
def test_the_optimum_is_the_same(options):
    options = {"l2": 1e-4} | options
    X, y = sales(600, missing=0.001)
    system = plan.InColumnSpace(factorising=None, group_columns=100)
    steps = plan.SplitPenalty(system) if "constraint" in options else plan.SmoothPenalty(system)
    outcome, _ = solve(
        X, y, steered(plan=plan.SolverPlan((plan.Lagrangian(0.5, steps),))), tol=1e-6, **options
    )
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X.toarray(), y, **options), rel=2e-6)


@pytest.mark.parametrize("cached_columns", [100_000, 1000])
def test_groups_save_passes(cached_columns):
    constants = {"thresholds.cached_columns": cached_columns}
    X, y = sales(60_000, (1600, 240))
    grouped = solve(X, y, steered(constants), loss="logistic", c=10)
    plain = solve(X, y, steered(constants, off={"field-groups"}), loss="logistic", c=10)
    assert grouped[0].stop_reason == plain[0].stop_reason == "gap"
    assert grouped[1].oracle.fev <= 0.8 * plain[1].oracle.fev

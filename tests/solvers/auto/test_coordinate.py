"""Dual coordinate ascent."""

import math

import numpy as np
import pytest
import scipy.sparse
from independent import awkward, cvxpy_optimum
from shapes import SHAPES, alone, arrays, check_work, problem_of, solve

from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.ascent.damping import choose_damping
from sps_cli.solvers.auto.ascent.pacing import Pacing
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.phases import coordinate


def ascent(rival_passes, wide=True):
    def make(problem, settings, x):
        choice = plan.DualAscent(
            rival_passes,
            first_passes=8.0 if wide else 1.0,
            damping="at once" if wide else None,
            subspace_steps=wide and problem.oracle.loss.has_prox,
            ridge_search=problem.regulariser.binding.scales,
        )
        return alone(coordinate, choice)(problem, settings, x)

    return make


def damped_columns(problem, damps_frequent):
    rows = problem.oracle.rows
    columns = problem.oracle.columns
    return choose_damping(
        columns,
        problem.free_intercept,
        1,
        np.arange(rows),
        np.zeros(rows),
        20,
        damps_frequent,
        AutoConstants(),
    ).columns


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "squared-hinge", "intercept": True},
        {"loss": "epsilon-insensitive", "l1": 0.01, "constraint": "nonneg"},
    ],
    ids=str,
)
def test_it_reaches_the_optimum_alone(options):
    X, y = awkward("duplicates")
    outcome, _ = solve(X, y, ascent(math.inf), l2=0.01, tol=1e-6, **options)
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, l2=0.01, **options), rel=2e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "logistic"},
        {"intercept": True},
        {"bias": 2.0, "scale": True},
        {"l1": 2e-3, "constraint": "box:-0.3:1", "intercept": True},
        {"constraint": "ball:2"},
        {"constraint": "ball:2", "l1": 1e-3, "loss": "squared-hinge", "intercept": True},
        {"constraint": "ball:1000"},
    ],
    ids=str,
)
def test_damped_columns_change_no_optimum(options):
    X, y = arrays("one-hot")
    X = X[:600, :150].toarray()
    y = y[:600]
    outcome, problem = solve(X, y, ascent(math.inf), tol=1e-5, **options)
    assert len(damped_columns(problem, True)) > 2
    X = np.column_stack([X, np.full(600, options.get("bias", 0.0))])
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=2e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "squared-hinge", "intercept": True}, {"loss": "epsilon-insensitive", "bias": 1.0}],
    ids=str,
)
def test_near_copies_with_opposite_labels_take_few_passes(options):
    """One coordinate at a time, they take thousands."""
    X, y = arrays("text")
    X = X[:400, :1500].toarray()
    y = y[:400].copy()
    options = {"l2": 1e-8} | options
    X[:4] = X[4:8] + np.eye(4, 1500) / 1000
    y[:4] = -y[4:8]
    outcome, problem = solve(X, y, ascent(math.inf), **options)
    X = np.column_stack([X, np.full(400, options.get("bias", 0.0))])
    assert outcome.stop_reason == "gap" and problem.oracle.fev < 450 * problem.oracle.rows
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=2e-4)


@pytest.mark.parametrize("wide", [False, True])
def test_where_all_columns_are_frequent_none_is_damped(wide):
    outcome, problem = solve(*arrays("tall"), ascent(math.inf, wide), l2=0.1, scale=True)
    assert not len(damped_columns(problem, wide))
    assert outcome.stop_reason == "gap" and problem.oracle.fev < 15 * problem.oracle.rows


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge"])
def test_long_dense_columns_are_damped_however_short_the_rare_ones_are(loss):
    words, y = arrays("text")
    numbers = np.random.default_rng(0).normal(2, 2, size=(len(y), 20))
    X = scipy.sparse.hstack([numbers, words], format="csr")
    outcome, problem = solve(X, y, ascent(math.inf), loss=loss, c=1)
    assert set(range(20)) <= set(damped_columns(problem, True))
    assert outcome.stop_reason == "gap" and problem.oracle.fev < 200 * problem.oracle.rows


@pytest.mark.parametrize(
    "loss, gap_after, hands_over",
    [
        ("logistic", lambda passes: 0.5 * math.exp(-passes / 70), False),
        ("hinge", lambda passes: 0.5 * (20 / passes) ** 2.8, False),
        ("hinge", lambda passes: 0.5 * (20 / passes) ** 1.7, True),
    ],
    ids=["linear", "short tail", "long tail"],
)
def test_a_long_tail_is_left_to_the_rival_early(loss, gap_after, hands_over):
    problem = problem_of(*arrays("text"), loss=loss)[0]
    pacing = Pacing(problem, AutoConstants(), first_passes=8, rival_passes=2000)
    steps = [passes for passes in range(20, 620, 20) if gap_after(passes) > problem.tol]
    assert any(pacing.should_hand_over(passes, gap_after(passes)) for passes in steps) == hands_over


def test_it_gives_way_to_a_cheaper_rival():
    outcome, problem = solve(*awkward("unscaled"), ascent(100))
    assert outcome.stop_reason == "stalled" and problem.oracle.fev < 100 * problem.oracle.rows


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge", "logistic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, loss, request):
    check_work(request, shape, ascent(math.inf, shape != "tall"), loss=loss, l2=1e-3)

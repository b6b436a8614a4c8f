"""Proximal Newton steps, on the Gram matrix and over columns."""

import numpy as np
import pytest
from independent import cvxpy_optimum
from shapes import SHAPES, alone, arrays, check_work, problem_of, solve, steered

from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.newton.repair import MultiplierRepair
from sps_cli.solvers.auto.phases import lagrangian


def proximal(block, constants=None):
    """Works over columns with a block of this size, which may be 0. Without one, it uses the Gram matrix."""

    def make(problem, settings, x):
        l1_alone = not (problem.regulariser.l2 or problem.constrains)
        if block is None:
            steps = plan.ProximalByGram()
        elif block == 0:
            steps = plan.ProximalByColumns(repairs_multipliers=l1_alone)
        else:
            steps = plan.ProximalByColumns(
                plan.BlockOfColumns(block), level_lines=l1_alone, repairs_multipliers=l1_alone
            )
        return alone(lagrangian, plan.Lagrangian(0.5, steps), constants)(problem, settings, x)

    return make


@pytest.mark.parametrize("block, most_dense", [(None, 0), (0, 1200), (0, 0), (20, 0)])
@pytest.mark.parametrize(
    "options",
    [
        {"loss": "logistic", "l2": 0, "l1": 3e-3, "intercept": True},
        {"loss": "squared-hinge", "l2": 0, "l1": 3e-3, "scale": True},
        {"loss": "hinge", "l2": 1e-3, "l1": 3e-3, "constraint": "box:-0.3:0.5"},
        {"loss": "absolute", "l2": 1e-2, "constraint": "nonneg", "intercept": True},
    ],
    ids=str,
)
def test_each_way_reaches_the_optimum(options, block, most_dense):
    X, y = arrays("one-hot")
    X = X[:400, :150].toarray()
    y = y[:400]
    outcome, _ = solve(X, y, proximal(block, {"thresholds.few_columns": most_dense}), tol=1e-6, **options)
    assert outcome.stop_reason == "gap" and np.count_nonzero(outcome.x) < 110
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, **options), rel=2e-6)


@pytest.mark.parametrize(
    "options, screens",
    [
        ({"loss": "hinge"}, True),
        ({"loss": "logistic", "intercept": True, "scale": True, "l1": 1e-2}, True),
        ({"loss": "quantile", "quantile": 0.8, "l2": 1e-3}, True),
        ({"loss": "squared-hinge"}, False),
        ({"loss": "hinge", "constraint": "box:0.01:9"}, False),
    ],
    ids=str,
)
def test_columns_too_small_for_l1_are_left_out_and_the_optimum_stays(options, screens):
    X, y = arrays("text")
    X = X[:300, :1000]
    y = y[:300]
    options = {"l2": 0, "l1": 1e-3} | options
    plans = []
    outcome, _ = solve(X, y, steered(forced={"screening"}, observe=plans.append), tol=1e-6, **options)
    X = X.toarray()
    peaks = np.where(X.any(axis=0), X.max(axis=0), 1) if "scale" in options else 1
    optimum = cvxpy_optimum(X / peaks, y, **options)
    assert (plans[0].screening is not None) == screens
    assert outcome.stop_reason == "gap" and outcome.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["squared-hinge", "logistic"])
def test_repaired_multipliers_give_a_closer_bound_that_is_true(monkeypatch, loss, intercept):
    X, y = arrays("text")
    X = X[:300, :600]
    y = y[:300]
    options = {"loss": loss, "l2": 0, "l1": 3e-4, "intercept": intercept}
    # Rough steps leave the worst column unsettled, as large data does.
    rough = {"thresholds.kernel_cost": 0, "systems.accuracy": 0.7}
    bounds = []
    repair = MultiplierRepair.repaired

    def watched(self, loss, *arguments):
        repaired = repair(self, loss, *arguments)
        if repaired is not None:
            bounds.append([problem.bound_of(u) for u in (loss.multipliers, repaired)])
        return repaired

    monkeypatch.setattr(MultiplierRepair, "repaired", watched)
    problem = problem_of(X, y, **options)[0]
    solve(X, y, proximal(0, rough), **options)
    plain, repaired = (1 - np.array(bounds) / cvxpy_optimum(X.toarray(), y, **options)).T
    assert repaired.min() > -1e-7 and (repaired / plain).min() < 0.5


@pytest.mark.parametrize("loss", ["squared-hinge", "logistic"])
def test_shrinking_the_multipliers_loses_far_less_than_shrinking_their_cut(loss):
    X, y = arrays("tall")
    X = X[:600]
    y = y[:600]
    options = {"loss": loss, "l2": 0, "l1": 1e-3}
    outcome, problem = solve(X, y, proximal(None), tol=1e-9, **options)
    margins = y * outcome.scores
    best = y * (2 * np.maximum(1 - margins, 0) if loss == "squared-hinge" else 1 / (1 + np.exp(margins)))
    multipliers = 1.001 * best
    if loss == "logistic":
        multipliers = np.clip(multipliers, -1, 1)
    optimum = outcome.objective
    plain = problem.certificate.bound(problem.oracle.cut_of(multipliers))
    assert optimum == pytest.approx(cvxpy_optimum(X, y, **options), rel=1e-7)
    assert -1e-12 < optimum - problem.bound_of(multipliers) < 0.01 * (optimum - plain)


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge", "logistic"])
@pytest.mark.parametrize(
    "shape, block", [("tall", None), ("one-hot", 150), *((shape, 0) for shape in SHAPES)]
)
def test_work(shape, block, loss, request):
    # Whole fields depend on each other, so rounding decides which weights are 0, and with that the order of
    # the sweeps. The hinge then ends whenever a repair of its multipliers happens to succeed: a change of l1
    # in its last digit gives from 16 to 41 steps. So those cases stop before that.
    chaotic = (shape, loss) == ("one-hot", "hinge")
    check_work(request, shape, proximal(block), loss=loss, l2=0, l1=1e-3, tol=1e-3 if chaotic else 1e-4)

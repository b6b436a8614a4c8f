"""Each mechanism of `auto` can be switched off and forced. That changes what runs, and not the optimum."""

import cProfile
import functools
from typing import NamedTuple

import numpy as np
import pytest
from independent import cvxpy_optimum
from shapes import arrays, sales, solve, steered, with_classes
from support import trace

import sps_cli
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.overrides import MECHANISMS, NO_OVERRIDES, Overrides, overrides_in_force, overriding


@functools.cache
def small(kind):
    """Returns data that CVXPY solves in a moment."""
    if kind == "sales":
        return sales(600)
    if kind == "far":
        X, y = small("tall")
        return X + 30, y
    X, y = arrays("text" if kind == "copies" else kind)
    rows, columns = {"tall": (300, 20), "few rows": (40, 250), "text": (200, 600), "copies": (200, 600)}[kind]
    X = X[:rows, :columns]
    y = y[:rows].copy()
    if kind == "copies":  # four near ones, with opposite labels
        X = X.toarray()
        X[:4] = X[4:8] + np.eye(4, columns) / 1000
        y[:4] = -y[4:8]
    return X, y


class Case(NamedTuple):
    """A problem on which the plan chooses the mechanism, given these constants.

    `function` runs only with the mechanism. With the constants `against`, or with the options `elsewhere`,
    the plan does without it.
    """

    function: str
    data: str
    options: dict
    constants: dict = {}
    against: dict = {}
    elsewhere: dict = {}
    off: frozenset = frozenset()  # whatever would end the run before it starts
    forced: frozenset = frozenset()  # whatever it is a part of


WIDE = {"thresholds.few_columns": 10}
NOT_ONE_HOT = {"thresholds.aspect": 0, "costs.easy_passes": 1e9}
L1 = {"l2": 0, "l1": 2e-3}
LOGISTIC = {"loss": "logistic"}
NO_ASCENT = frozenset({"coordinate"})
ONLY_CG = frozenset({"coordinate", "factorisation", "kernel-dual", "kernel-newton", "row-space"})
ASCENT = frozenset({"coordinate"})
NO_KERNEL = frozenset({"kernel-dual"})
CASES = {
    "screening": Case("screened", "text", L1, {"costs.column_work": 1e3}, {"costs.column_work": 1e-9}),
    "merging": Case(
        "ColumnMerge.back",
        "text",
        {"l2": 1e-4},
        {"thresholds.cached_columns": 9},
        {"thresholds.cached_columns": 1e9},
    ),
    "cutting-planes": Case(
        "cutting_planes.run",
        "tall",
        {"loss": "quantile", "l2": 1, "intercept": True},
        against={"thresholds.mild_condition": 0},
    ),
    "kernel-dual": Case("kernel_dual.run", "few rows", {}, against={"thresholds.kernel_cost": 0}),
    "kernel-newton": Case("kernel_newton.run", "few rows", LOGISTIC, against={"thresholds.kernel_cost": 0}),
    "coordinate": Case("coordinate.run", "tall", {"l2": 1}, against={"ascent.remaining_share": 0}),
    "damping": Case(
        "_frequent_columns", "text", {}, WIDE, {"thresholds.few_columns": 1200}, off=NO_KERNEL, forced=ASCENT
    ),
    "shared-sweeps": Case(
        "DualPoint.share_sweeps", "text", {}, WIDE, {"thresholds.few_columns": 1200}, {}, NO_KERNEL, ASCENT
    ),
    "averaging": Case("DualPoint.start_average", "text", {}, WIDE, elsewhere=LOGISTIC, off=NO_KERNEL),
    "subspace-steps": Case(
        "subspace_step",
        "copies",
        {"l2": 1e-6},
        WIDE,
        {"thresholds.few_columns": 1200},
        off=NO_KERNEL,
        forced=ASCENT,
    ),
    "ridge-search": Case(
        "RidgeSearch.update",
        "tall",
        {"l2": 0.1, "constraint": "ball:0.2"},
        against={"ascent.remaining_share": 0},
    ),
    "proximal-gram": Case("GramProximalSteps._minimum", "tall", L1, against=WIDE),
    "proximal-columns": Case(
        "ColumnProximalSteps._minimum", "tall", L1, WIDE, {"thresholds.few_columns": 99}
    ),
    "working-set": Case(
        "on_working_sets",
        "few rows",
        {"l2": 0, "constraint": "l1-ball:2"},
        against={"thresholds.least_newcomers": 999},
    ),
    "row-space": Case(
        "RowSpaceSystem.solve",
        "few rows",
        {"intercept": True},
        against={"thresholds.kernel_cost": 0},
        off=NO_ASCENT,
    ),
    "factorisation": Case(
        "DirectSystem.solve", "tall", {}, against=WIDE | {"thresholds.patience": 1e9}, off=NO_ASCENT
    ),
    "frequent-block": Case("BlockJacobi.solve", "sales", LOGISTIC, WIDE, NOT_ONE_HOT, off=ONLY_CG),
    "field-groups": Case(
        "FieldSystem.solve",
        "sales",
        LOGISTIC,
        {"thresholds.few_columns": 100, "costs.step_overhead": 0},
        {"costs.step_overhead": 1e9},
        off=ONLY_CG,
    ),
    "fallback": Case(
        "OrthogonalSystem.solve",
        "tall",
        {"l2": 1e-5},
        {"costs.newton_steps": 1, "schedule.most_inner_steps": 3},
        {"schedule.most_inner_steps": 1000},
        off=NO_ASCENT,
    ),
    "level-lines": Case(
        "LevelLines.descend",
        "sales",
        L1,
        WIDE | {"costs.step_overhead": 0},
        NOT_ONE_HOT,
        off=frozenset({"screening"}),
    ),
    # The plan uses these wherever they are valid, so there is nothing to force.
    "centring": Case("InterceptShift.back", "far", {"intercept": True}),
    "multiplier-repair": Case(
        "MultiplierRepair._project",
        "text",
        L1 | LOGISTIC,
        {"thresholds.kernel_cost": 0, "systems.accuracy": 0.7},
    ),
}


def functions_called(profile):
    """Returns their names, each by itself and also after the name of its module."""
    names = set()
    for entry in profile.getstats():
        if not isinstance(entry.code, str):
            module = entry.code.co_filename.rpartition("/")[2].removesuffix(".py")
            names |= {entry.code.co_qualname, f"{module}.{entry.code.co_qualname}"}
    return names


def runs_mechanism(case, off=(), forced=()):
    """Solves the case to its optimum, and says whether the mechanism ran."""
    X, y = small(case.data)
    make = steered(case.constants, off=case.off.union(off), forced=case.forced.union(forced))
    with cProfile.Profile() as profile:
        outcome, _ = solve(X, y, make, tol=1e-6, threads=2, **case.options)
    optimum = optimum_of(case.data, **case.options)
    assert outcome.stop_reason == "gap" and outcome.lower_bound <= optimum
    assert outcome.objective == pytest.approx(optimum, rel=2e-6)
    return case.function in functions_called(profile)


@functools.cache
def optimum_of(data, **options):
    X, y = small(data)
    return cvxpy_optimum(X if isinstance(X, np.ndarray) else X.toarray(), y, **options)


ELSEWHERE = ("pooling", "lane-ascent", "lane-newton", "trail")  # in test_mpi.py and files of their own


@pytest.mark.parametrize("mechanism", [name for name in MECHANISMS if name not in ELSEWHERE])
def test_a_mechanism_can_be_switched_off(mechanism):
    case = CASES[mechanism]
    assert runs_mechanism(case)
    assert not runs_mechanism(case, off=[mechanism])


@pytest.mark.parametrize(
    "mechanism", [name for name, case in CASES.items() if case.against or case.elsewhere]
)
def test_a_mechanism_can_be_forced(mechanism):
    case = CASES[mechanism]
    case = case._replace(constants=case.constants | case.against, options=case.options | case.elsewhere)
    assert not runs_mechanism(case)
    assert runs_mechanism(case, forced=[mechanism])


@pytest.mark.parametrize("forced", [MECHANISMS, MECHANISMS[::2], MECHANISMS[1::2], ()], ids=len)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "logistic", "intercept": True},
        {"loss": "quantile", "intercept": True},
        {"loss": "squared-hinge", "l1": 1e-3, "constraint": "box:-0.1:0.3"},
        {"l2": 0, "l1": 2e-3},
        {"l2": 0.01, "constraint": "ball:0.5"},
        {"l2": 0.01, "constraint": "l1-ball:2"},
    ],
    ids=str,
)
def test_mechanisms_that_are_forced_together_or_off_together_keep_the_optimum(options, forced):
    outcome, _ = solve(
        *small("sales"), steered(forced=set(forced), off=set(MECHANISMS) - set(forced)), tol=1e-5, **options
    )
    assert outcome.stop_reason == "gap"
    assert outcome.objective == pytest.approx(optimum_of("sales", **options), rel=2e-5)


@pytest.mark.parametrize("loss", ["multinomial", "crammer-singer"])
def test_a_loss_that_joins_the_classes_is_steered_too(loss):
    X, y = with_classes("tall", 3)
    options = {"loss": loss, "l2": 0.01, "intercept": True}
    usual, usual_problem = solve(X[:300], y[:300], steered(), **options)
    forced, _ = solve(X[:300], y[:300], steered(forced={"coordinate"}), **options)
    plain, plain_problem = solve(X[:300], y[:300], steered(off={"factorisation"}), **options)
    assert "coordinate" in forced.phases and "coordinate" not in usual.phases
    assert usual_problem.oracle.work.factorisations > 0
    assert plain_problem.oracle.work.factorisations == 0
    assert [forced.objective, plain.objective] == pytest.approx([usual.objective] * 2, rel=2e-4)


def test_a_plan_that_was_observed_can_be_forced_and_gives_the_same_bits():
    plans = []
    first, _ = solve(*small("text"), steered(forced={"screening"}, observe=plans.append), **L1)
    again, _ = solve(*small("text"), steered(plan=plans[0], observe=plans.append), **L1)
    assert plans[0].screening is not None and plans[1] == plans[0]
    assert np.array_equal(first.x, again.x)


def test_overrides_reach_the_worker_threads_of_train_and_end_with_their_block():
    X, y = with_classes("tall", 3)
    by_cg = plan.SolverPlan((plan.Lagrangian(0.5, plan.SmoothPenalty(plan.InColumnSpace(factorising=None))),))
    plans = []
    with overriding(Overrides(plan=by_cg, observe=plans.append)):
        model, log = trace(X, y, c=1, threads=2)
    assert model.result["converged"] and len(plans) == 3
    assert {row["phase"] for row in log} == {"start", "newton-cg"}
    assert "newton-cg" not in {row["phase"] for row in trace(X, y, c=1, threads=2)[1]}


def test_an_error_ends_the_overrides_too():
    with pytest.raises(sps_cli.InputError), overriding(Overrides(off={"damping"})):
        sps_cli.train([[1.0], [2.0]], [0, 1], l2=-1)
    assert overrides_in_force() is NO_OVERRIDES


@pytest.mark.parametrize(
    "fields, words",
    [
        ({"off": {"dampening"}}, "no mechanism 'dampening'"),
        ({"off": {"damping"}, "forced": {"damping"}}, "both forced and off"),
        ({"off": {"damping"}, "plan": plan.SolverPlan(())}, "a whole plan"),
    ],
)
def test_overrides_that_make_no_sense_are_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        Overrides(**fields)


@pytest.mark.parametrize("key", ["few_columns", "thresholds.few", "schedule.few_columns"])
def test_an_unknown_constant_is_refused(key):
    with pytest.raises(ValueError, match=key):
        AutoConstants().with_values({key: 1})

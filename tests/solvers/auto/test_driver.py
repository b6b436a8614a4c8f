"""What passes between the phases of `auto`, and from them to a checkpoint."""

import subprocess
import sys

import numpy as np
import pytest
from shapes import arrays, named, problem_of, with_classes

from sps_cli.problem.certificate import relative_gap
from sps_cli.solvers.run import Limits, Run


def watch(X, y, observe, **options):
    """Calls `observe(solver, record)` after each step. Returns the problem."""
    problem, settings = problem_of(X, y, **options)
    start = problem.regulariser.project(np.zeros(problem.oracle.dimension))
    solver = named(problem, settings, start)
    with np.errstate(all="ignore"):
        reason = Run(solver, start, Limits(settings.tol, 3000, None), problem).solve(
            lambda progress: observe(solver, progress.record)
        )
    assert reason == "gap"
    return problem


@pytest.mark.parametrize(
    "shape, options, phase",
    [
        ("tall", {"c": 10}, "newton"),
        ("text", {"c": 1}, "coordinate"),
        ("text", {"c": 1, "loss": "crammer-singer"}, "coordinate"),
        ("few rows", {"c": 1}, "kernel-dual"),
        ("few rows", {"c": 1, "loss": "logistic"}, "kernel-newton"),
        ("few rows", {"c": 1, "l1": 1e-3}, "proximal-newton"),
    ],
    ids=str,
)
def test_each_state_holds_its_steps_multipliers_and_later_steps_leave_them_alone(shape, options, phase):
    X, y = with_classes(shape, 3) if options.get("loss") == "crammer-singer" else arrays(shape)
    steps = []
    problem = watch(X, y, lambda solver, record: steps.append((record, solver.state())), **options)
    assert steps[0][1] == {"multipliers": None} and steps[-1][0].phase == phase
    for record, state in steps[1:]:
        assert problem.bound_of(state["multipliers"]) == pytest.approx(record.lower_bound, rel=1e-6)


def test_a_run_with_prices_leaves_the_certificate_as_it_was():
    X, y = arrays("tall")
    options = {"l2": 1e-3, "linear": ["w0 + w1 >= 3"]}
    ends = []
    used = watch(X, y, lambda solver, record: ends.append((solver.multipliers, record)), **options)
    fresh, _ = problem_of(X, y, **options)
    multipliers, record = ends[-1]
    first_multipliers, _ = ends[1]
    assert used.bound_of(first_multipliers) == pytest.approx(fresh.bound_of(first_multipliers), rel=1e-12)
    # Without prices it finds the best ones, and wrong ones give a weaker bound.
    assert relative_gap(record.sample_objective, used.bound_of(multipliers)) < 1e-3
    assert used.bound_of(multipliers, prices=np.zeros(1)) < 0.99 * used.bound_of(multipliers)


def test_no_phase_is_imported_before_it_starts():
    code = "import sys, sps_cli.solvers.methods; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "sps_cli.solvers.auto.planner" in modules
    for part in ("auto.phases", "auto.newton", "auto.ascent", "solvers.paper", "scipy"):
        assert part not in modules

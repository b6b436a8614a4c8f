"""A seeded part of the audit. `make audit` runs it on thousands of seeds."""

import pytest
from awkward_columns import KINDS
from drawn_cases import draw_case
from stated_problem import StatedProblem
from support import train
from verdicts import judge, verdict_on

from sps_cli.solvers.auto.overrides import Overrides, overriding

FITS_OF_A_KIND = 20


def judged(seeds, **options):
    """Returns the faults by seed, and the seeds that were not certified."""
    verdicts = {seed: judge(draw_case(seed, may_be_large=False), **options) for seed in seeds}
    assert sum(verdict.has_witness for verdict in verdicts.values()) >= 0.9 * len(verdicts)
    faults = {seed: verdict.faults for seed, verdict in verdicts.items() if verdict.faults}
    return faults, [seed for seed, verdict in verdicts.items() if not verdict.converged]


@pytest.mark.parametrize("kind", KINDS)
def test_every_statement_is_true_and_nearly_every_fit_is_certified(kind):
    first = list(KINDS).index(kind)
    faults, uncertified = judged(range(first, FITS_OF_A_KIND * len(KINDS), len(KINDS)))
    assert not faults
    assert len(uncertified) <= 1, uncertified  # another processor's rounding may tip one over


def test_the_fallback_alone_solves_them_too():
    with overriding(Overrides(forced={"fallback"})):
        faults, uncertified = judged(range(1000, 1060))
    assert not faults
    assert len(uncertified) <= 1, uncertified


@pytest.mark.parametrize("options", [{"max_iter": 3}, {"method": "ls-sps", "vss": True, "max_iter": 120}])
def test_a_run_that_is_cut_short_says_nothing_untrue(options):
    faults, uncertified = judged(range(2000, 2040), **options)
    assert not faults and uncertified


def test_a_tolerance_near_the_rounding_brings_no_false_bound():
    """These seeds have weights that cancel: among the classes, or in dependent columns."""
    faults, _ = judged([30094, 30243, 30355, 30470], tol=1e-10)
    assert not faults


def test_the_audit_finds_each_kind_of_fault():
    case = draw_case(0, may_be_large=False)
    case = case._replace(
        y=case.table.X[:, 0], options={"loss": "absolute", "l2": 0.1, "constraint": "ball:0.5"}
    )
    problem = StatedProblem(case)
    model = train(case.table.X, case.y, **case.options)
    point = problem.point_of(model)

    def faults_of(point, **changes):
        return verdict_on(
            problem, point, model.result | {"objective": problem.objective(point)} | changes
        ).faults

    assert faults_of(point) == []
    assert faults_of(point, lower_bound=model.result["objective"] * (1 + 1e-9)) == ["false bound"]
    assert faults_of(point, objective=model.result["objective"] * (1 + 1e-7)) == ["wrong objective"]
    assert faults_of(0.99 * point) == ["wrong converged"]
    assert faults_of(1.001 * point) == ["infeasible"]

"""Projections, and the bounds that rest on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from independent import SCALAR_LOSSES, objective, pull_inside
from numpy.testing import assert_allclose
from support import dataset_of

from sps_cli.formulation.formulation import Formulation
from sps_cli.problem.sets import FeasibleSet, make_set
from sps_cli.settings import Settings
from sps_cli.system.team import Watch
from sps_cli.values import CONSTRAINTS, parse_constraint

SETS = ["none", "ball:1.5", "box:-0.5:2", "box:0.25:inf", "nonneg", "l1-ball:2", "simplex"]
SIZE = 6
points = arrays(np.float64, SIZE, elements=st.floats(-50, 50) | st.sampled_from([0.0, 1.0]))


def feasible(constraint):
    return make_set(*parse_constraint(constraint), SIZE)


def test_every_set_is_tested_here():
    assert {text.partition(":")[0] for text in SETS} == {form.partition(":")[0] for form in CONSTRAINTS}


def test_a_projection_alone_does_not_make_a_set():
    class OnlyProjects(FeasibleSet):
        def project(self, x):
            return x - x.mean()

    with pytest.raises(TypeError, match="prox_in_metric"):
        OnlyProjects()


@pytest.mark.parametrize("constraint", SETS)
@given(points, st.sampled_from([0.3, 20.0]))
def test_a_sets_own_prox_and_projection_equal_those_that_follow_from_its_prox_in_a_metric(constraint, x, l1):
    region = feasible(constraint)
    assert_allclose(region.project(x), FeasibleSet.project(region, x), atol=1e-11)
    for threshold in (l1, np.full(SIZE, l1)):
        assert_allclose(region.prox(x, threshold), FeasibleSet.prox(region, x, threshold), atol=1e-11)


@pytest.mark.parametrize("constraint", SETS)
@given(points, points)
def test_projection_is_the_nearest_feasible_point(constraint, x, other):
    project, before = feasible(constraint).project, x.copy()
    nearest, member = (
        project(x),
        pull_inside(np.abs(other) + 0.1 if constraint == "simplex" else other, constraint),
    )
    assert_allclose(pull_inside(nearest, constraint), nearest, atol=1e-12)
    assert_allclose(project(nearest), nearest, atol=1e-12)
    assert (x - nearest) @ (member - nearest) <= 1e-9
    assert np.linalg.norm(nearest - project(other)) <= np.linalg.norm(x - other) + 1e-9
    assert (x == before).all()


@pytest.mark.parametrize("constraint", SETS)
@given(points, points, arrays(np.float64, SIZE, elements=st.floats(-6, 6)), st.sampled_from([0.0, 0.3]))
def test_the_prox_in_a_metric_beats_every_other_feasible_point(constraint, x, other, exponents, l1):
    steps, before = 10**exponents, x.copy()
    nearest = feasible(constraint).prox_in_metric(x, l1, steps)
    member = pull_inside(np.abs(other) + 0.1 if constraint == "simplex" else other, constraint)

    def cost(y):
        return l1 * np.abs(y).sum() + ((y - x) ** 2 / steps).sum() / 2

    assert_allclose(pull_inside(nearest, constraint), nearest, atol=1e-12)
    for share in (1.0, 1e-2, 1e-4):
        assert cost(nearest) <= cost(nearest + share * (member - nearest)) * (1 + 1e-12) + 1e-20
    assert (x == before).all()


@pytest.mark.parametrize("constraint, expected", [("ball:1.5", 1.5), ("l1-ball:2", 2.0), ("simplex", 1.0)])
def test_projection_of_a_huge_point(constraint, expected):
    assert_allclose(
        feasible(constraint).project(np.array([1e200, 3, 0, 0, 0, 0])), [expected, 0, 0, 0, 0, 0], atol=1e-9
    )


@pytest.mark.parametrize("constraint", SETS)
@given(st.integers(0, 10**6))
def test_jacobian_matches_differences(constraint, seed):
    x, direction = np.random.default_rng(seed).normal(size=(2, SIZE))
    region = feasible(constraint)
    diagonal, normal = region.jacobian(x, region.project(x))
    predicted = diagonal * direction - (0 if normal is None else normal * (normal @ direction))
    assert_allclose((region.project(x + 1e-8 * direction) - region.project(x)) / 1e-8, predicted, atol=1e-5)


@pytest.mark.parametrize("constraint", SETS)
@given(st.integers(0, 10**6))
def test_the_jacobian_of_the_prox_matches_differences(constraint, seed):
    x, direction = np.random.default_rng(seed).normal(size=(2, SIZE))
    region = feasible(constraint)
    diagonal, normal = region.prox_jacobian(x, 0.3)
    predicted = diagonal * direction - (0 if normal is None else normal * (normal @ direction))
    difference = region.prox(x + 1e-8 * direction, 0.3) - region.prox(x, 0.3)
    assert_allclose(difference / 1e-8, predicted, atol=1e-5)


@pytest.mark.parametrize("constraint", SETS)
@given(
    st.integers(0, 10**6),
    st.sampled_from(SCALAR_LOSSES),
    st.sampled_from([(0.3, 0.0), (0.0, 0.05), (0.1, 0.05), (0.0, 0.0)]),
    st.booleans(),
)
def test_any_multipliers_bound_any_feasible_point(constraint, seed, loss, penalty, intercept):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(12, SIZE)), np.resize([-1.0, 1.0], 12)
    options = {
        "loss": loss,
        "l2": penalty[0],
        "l1": penalty[1],
        "constraint": constraint,
        "intercept": intercept,
    }
    settings = Settings(**options)
    problem = Formulation(dataset_of(X, y, settings.labels), settings).problem(0, 1, Watch())
    limits = problem.oracle.loss
    multipliers = (
        y * rng.random(12) if limits.classifies else rng.uniform(max(limits.low, -3), min(limits.high, 3), 12)
    )
    cut = problem.oracle.cut_of(problem.oracle.balanced(multipliers) if intercept else multipliers)
    bound = problem.bound_of(multipliers)
    assert (bound is None) == (penalty == (0, 0) and constraint in ("none", "nonneg", "box:0.25:inf"))
    for scale in (0.0, 0.3, 3.0):
        x = feasible(constraint).project(scale * cut.minus_gradient[:SIZE] + 0.01 * rng.normal(size=SIZE))
        assert (bound or 0) <= objective(X, y, x, intercept * rng.normal(), **options)


@pytest.mark.parametrize("constraint", [each for each in SETS if feasible(each).has_metric_jacobian])
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.3]))
def test_the_jacobian_in_a_metric_matches_differences(constraint, seed, l1):
    x, direction, exponents = np.random.default_rng(seed).normal(size=(3, SIZE))
    steps = 10**exponents
    roots = np.sqrt(steps)
    region = feasible(constraint)
    prox = region.prox_in_metric(x, l1, steps)
    diagonal, normal = region.prox_jacobian_in_metric(x, l1, steps, prox)
    predicted = diagonal * direction - (0 if normal is None else normal * (normal @ direction))
    moved = region.prox_in_metric(x + 1e-7 * roots * direction, l1, steps)
    assert_allclose((moved - prox) / roots / 1e-7, predicted, atol=1e-4)


@pytest.mark.parametrize("constraint", SETS)
@given(points, points, st.integers(0, 10**6))
def test_support_and_steepest_ray_within_noise_cover_every_slope_there(constraint, v, noise, seed):
    noise = np.abs(noise)
    region = feasible(constraint)
    other = v + noise * np.random.default_rng(seed).choice([-1.0, 0.3, 1.0], SIZE)
    steepest = region.steepest_ray_within(v, noise)
    assert region.steepest_ray(other) <= steepest and (steepest == 0 or not region.bounded)
    l1 = steepest + 0.5
    assert region.support(other, l1)[0] <= region.support_within(v, noise, l1) + 1e-9

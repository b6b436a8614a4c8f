"""The kink band: its multipliers, when it opens, and that it converges."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from independent import SCALAR_LOSSES, awkward, cvxpy_optimum
from shapes import SHAPES, check_work, named
from support import (
    CLEAN,
    TRAIN,
    data_path,
    dataset_of,
    optimum,
    read_log,
    refusal,
    sample_arrays,
    slow,
    sps,
    sps_json,
    trace,
    train,
)

import sps_cli
from sps_cli.formulation.formulation import Formulation
from sps_cli.settings import CLASSIFICATION_LOSSES, Settings
from sps_cli.solvers.best import Best
from sps_cli.solvers.paper.band.coefficient import Coefficient
from sps_cli.solvers.paper.band.metric import metric_of
from sps_cli.solvers.paper.band.steps import BandRules, KinkBand
from sps_cli.solvers.paper.band.trial import Trial
from sps_cli.system.team import Watch

COMMAND = ["--method", "ls-sps", "--vss"]


def small_problem(loss, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(90, 6)) * rng.uniform(0.5, 2, 6)
    y = X @ rng.normal(size=6) + rng.normal(size=90) + 1
    return X, np.sign(y) if loss in CLASSIFICATION_LOSSES else y, rng


def problem_of(data, **options):
    return Formulation(data, Settings(**options)).problem(0, 1, Watch())


def awkward_columns(X, rng):
    """The same columns in other units, two of them as years and timestamps."""
    X = X * 10 ** rng.uniform(-2, 4, X.shape[1])
    X[:, 0] = np.round(2010 + 5 * X[:, 0] / X[:, 0].std())
    X[:, 1] = np.round(1.7e9 + 1e6 * X[:, 1] / X[:, 1].std())
    return X


def dense_metric(problem):
    spreads, centred, means = metric_of(problem.oracle)
    all_means = np.zeros(len(spreads))
    all_means[centred] = means
    return np.diag(spreads) + np.outer(all_means, all_means)


def test_the_metric_has_the_columns_mean_squares_and_joins_those_far_from_zero():
    X, y, rng = small_problem("hinge")
    X[:, :2] += [50, -7]
    weights = rng.integers(0, 4, len(y)).astype(float)
    problem = problem_of(replace(dataset_of(X, y, "classes"), weights=weights), intercept=True)
    A = np.column_stack([X, np.ones(len(X))])
    gram, metric = A.T * weights @ A / weights.sum(), dense_metric(problem)
    assert list(metric_of(problem.oracle).centred) == [0, 1, 6]
    assert np.diag(metric) == pytest.approx(np.diag(gram), rel=1e-2)  # a constant gets a little spread
    assert metric[0, [1, 6]] == pytest.approx(gram[0, [1, 6]], rel=1e-2)


@pytest.mark.parametrize("offset, centred", [(0.9, []), (1.1, [0, 1])])
def test_a_column_is_centred_once_its_mean_exceeds_its_deviation(offset, centred):
    X, y, _ = small_problem("hinge")
    X = (X - X.mean(axis=0)) / X.std(axis=0) + [offset, offset, 0, 0, 0, 0]
    assert list(metric_of(problem_of(dataset_of(X, y, "classes")).oracle).centred) == centred


@pytest.mark.parametrize("offset", [0, 5])
@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True, "bias": 2.0}, {"intercept": True}, {"l1": 0.05}, {"constraint": "ball:0.3"}],
    ids=str,
)
@pytest.mark.parametrize("loss", ["hinge", "absolute", "squared"])
def test_a_band_around_all_rows_gives_the_proximal_point(loss, options, offset):
    X, y, rng = small_problem(loss)
    X[:, :2] += offset
    problem = problem_of(dataset_of(X, y, "classes" if loss == "hinge" else "numbers"), loss=loss, **options)
    A = X / np.abs(X).max(axis=0) if options.get("scale") else X
    if constant := options.get("bias") or options.get("intercept"):
        A = np.column_stack([A, np.full(len(X), float(constant))])
    x, zeta = problem.feasible(0.3 * rng.normal(size=A.shape[1])), 0.7
    multipliers = np.zeros(len(y))
    trial = Trial(problem, multipliers)
    for seed in range(60):
        trial.begin(x, problem.oracle.cut_of(multipliers).minus_gradient, zeta)
        trial.improve(A @ x, width=1e6, goal=0.0, seed=seed)

    point = cp.Variable(len(x))
    weights, residuals = point[: problem.regulariser.size], y - A @ point
    terms = {
        "hinge": cp.pos(cp.multiply(y, residuals)),
        "absolute": cp.abs(residuals),
        "squared": cp.square(residuals) / 2,
    }[loss]
    penalty = 0.001 * cp.sum_squares(weights) + options.get("l1", 0) * cp.norm1(weights)
    proximal = cp.quad_form(point - x, dense_metric(problem)) / (2 * zeta)
    limits = [cp.norm2(weights) <= 0.3] if "constraint" in options else []
    cp.Problem(cp.Minimize(cp.mean(terms) + penalty + proximal), limits).solve(solver=cp.CLARABEL)
    assert trial.point(1.0) == pytest.approx(point.value, abs=3e-4)


@pytest.mark.parametrize(
    "lag, spectral, share, expected",
    [
        (0.31, 0.1, 1, 2.0),
        (0.29, 0.1, 1, 1.0),
        (0.031, 0.1, 1, 1.0),
        (0.029, 0.1, 1, 0.8),
        (0.029, 1.5, 1, 1.5),
        (0.029, 9.0, 1, 2.0),
        (0.31, 9.0, 0.5, 0.8),
    ],
)
def test_the_gap_safeguards_the_spectral_coefficient(lag, spectral, share, expected):
    """The last move had the square 1 and the curvature 1, and the error is 1."""
    coefficient = Coefficient(1.0)
    coefficient.restore({"value": 1.0, "last": [1.0, 1.0, 1.0]})
    products = {"square": 2 * lag, "mixed": 1 - 1 / spectral, "ridge_square": 0.0, "ridge_mixed": 0.0}
    coefficient.follow(products, share, error=1.0)
    assert coefficient.value == pytest.approx(expected)


@pytest.mark.parametrize(
    "setting, options", [("default", []), ("c1", ["-c", 1, "--line-search", "backtracking"])]
)
@pytest.mark.parametrize(
    "name", ["heart_scale", "splice", "mushrooms", "a9a", "w8a", "svmguide1", slow("mnist10k")]
)
def test_the_command_is_certified_on_the_reference_sets(name, setting, options):
    result, best = sps_json("train", data_path(name), *COMMAND, *options, "--strict"), optimum(name, setting)
    assert result["lower_bound"] <= best["upper"] and result["objective"] <= best["upper"] / (1 - 1e-4)
    assert result["iterations"] < 700


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intercept": True},
        {"l1": 0.02},
        {"constraint": "nonneg", "intercept": True},
        {"constraint": "box:-0.2:0.3"},
        {"constraint": "ball:0.5", "l2": 0},
        {"constraint": "l1-ball:1"},
        {"constraint": "simplex"},
    ],
    ids=str,
)
@pytest.mark.parametrize("loss", SCALAR_LOSSES)
def test_every_loss_and_set_converges_with_weights(loss, options):
    X, y, rng = small_problem(loss)
    options = {"loss": loss, "quantile": 0.8, "weights": rng.integers(0, 4, len(y)).astype(float), **options}
    model, rows = trace(X, y, method="ls-sps", vss=True, tol=1e-6, **options)
    peer = cvxpy_optimum(X, y, **options)
    assert model.result["converged"] and max(row["lower_bound"] for row in rows) <= peer
    assert model.result["objective"] == pytest.approx(peer, rel=2e-6)


@pytest.mark.parametrize(
    "options", [{}, {"intercept": True}, {"l1": 0.01}, {"constraint": "nonneg"}], ids=str
)
@pytest.mark.parametrize("loss", SCALAR_LOSSES)
def test_unscaled_years_and_timestamps_converge(loss, options):
    X, y, rng = small_problem(loss)
    X, options = awkward_columns(X, rng), {"loss": loss, **options}
    result, peer = train(X, y, method="ls-sps", vss=True, **options).result, cvxpy_optimum(X, y, **options)
    assert result["converged"] and result["lower_bound"] <= peer and result["objective"] <= peer / (1 - 1e-4)


def test_an_intercept_travels_to_targets_in_the_thousands():
    X, y, _ = small_problem("absolute")
    options = {"loss": "absolute", "intercept": True, "l2": 1.0}
    result = train(X, y + 5000, method="ls-sps", vss=True, **options).result
    assert result["converged"] and result["iterations"] < 120
    assert result["objective"] == pytest.approx(cvxpy_optimum(X, y + 5000, **options), rel=1e-4)


def test_it_takes_over_at_once_where_a_published_step_overflows():
    X, y, _ = small_problem("squared")
    options = {"loss": "squared", "method": "ls-sps", "l2": 0, "l1": 1e20}
    with pytest.raises(sps_cli.InputError, match="overflowed"):
        train(X * 1e21, y, kink_band=0, **options)
    result = train(X * 1e21, y, **options).result
    assert result["converged"] and result["kink_band_opened"] < 50


def test_few_long_rows_converge():
    X, y = awkward("wide")
    X = 10 * (X + 1)
    assert not train(X, y, method="ls-sps", vss=True, kink_band=0).result["converged"]
    assert train(X, y, method="ls-sps", vss=True).result["converged"]


def test_it_opens_after_50_published_steps_and_says_so():
    done = sps("train", TRAIN, *COMMAND, "--log", "banded.jsonl", "--strict")
    sps("train", TRAIN, *COMMAND, "--log", "published.jsonl", "--kink-band", 0, "--max-iter", 51)
    ours, published = (
        [row | {"seconds": 0} for row in read_log(f"{n}.jsonl")] for n in ("banded", "published")
    )
    assert ours[:51] == published[:51] and ours[51]["objective"] != published[51]["objective"]
    assert [row["phase"] for row in ours] == ["ls-sps"] * 51 + ["kink-band"] * (len(ours) - 51)
    assert "opened at iteration 51" in done.out and "phase kink-band, iteration 51" in done.err
    assert len(ours) < 120


def test_it_waits_for_the_full_sample():
    model, rows = trace(*sample_arrays(), method="ls-sps", vss=True, sample_growth="linear")
    full = next(row["iteration"] for row in rows if row["sample_size"] == 426)
    assert model.result["kink_band_opened"] == full > 51 and model.result["converged"]


def test_it_does_not_wait_for_a_sample_that_never_fills():
    X, y, rng = small_problem("hinge")
    model, rows = trace(awkward_columns(X, rng), y, preset="tuned")
    assert max(row["sample_size"] for row in rows[:101]) < len(y)
    assert model.result["kink_band_opened"] == 101 and model.result["converged"]


@pytest.mark.parametrize(
    "options",
    [
        {"kink_band": 0},
        {"preset": "paper"},
        {"descent": False},
        {"descent": False, "kink_band": "auto"},
        *({"method": method} for method in ("sps", "ls-ps", "subgradient", "pegasos", "pbm")),
    ],
    ids=str,
)
def test_it_stays_shut(options):
    options = {"method": "ls-sps", "l2": 0.001, "tol": 0, "max_iter": 60} | options
    model, rows = trace(*sample_arrays(), **options)
    assert {row["phase"] for row in rows} == {options["method"]} and model.result["kink_band_opened"] is None


@pytest.mark.parametrize("options", [{"method": "ls-ps", "kink_band": "auto"}, {"kink_band": 0.5}], ids=str)
def test_it_can_be_asked_for(options):
    result = train(*sample_arrays(), **{"method": "ls-sps", "l2": 0.01} | options).result
    assert result["kink_band_opened"] == 51 and result["converged"]


def test_a_given_width_is_never_exceeded():
    def widths(widest):
        problem = problem_of(dataset_of(*sample_arrays(), "classes"))
        band = KinkBand(problem, BandRules(memory=5, widest=widest, seed=0))
        band.open([problem.origin])
        steps = band.steps(Best(problem.origin, None, None))
        return [band.state()["width"] for _ in zip(range(10), steps, strict=False)]

    assert max(widths(0.01)) == 0.01 < max(widths(np.inf))


def test_bad_and_idle_widths_are_named():
    for width in ("wide", -1, "nan"):
        assert "--kink-band must be auto" in refusal("train", CLEAN, "--kink-band", width)
    for options in ([], [*COMMAND, "--no-descent"], ["--method", "pbm"]):
        assert "--kink-band has no effect" in sps("train", CLEAN, "--kink-band", 0.1, *options).err
    with pytest.raises(sps_cli.InputError, match="kink band"):
        sps_cli.minimize(lambda x: (x @ x, 2 * x), [1.0], kink_band="auto")


def test_vss_is_named_as_idle_where_auto_would_ignore_it():
    assert "--vss has no effect" in sps("train", CLEAN, "--vss").err
    for options in (["--no-vss"], COMMAND):
        assert "no effect" not in sps("train", CLEAN, *options).err


def test_the_advice_names_what_converges():
    assert "--method auto or --scale" in sps("train", TRAIN, *COMMAND, "--max-iter", 52).err
    assert "--kink-band auto" in sps("train", TRAIN, *COMMAND, "--kink-band", 0, "--max-iter", 52).err


@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, request):
    check_work(request, shape, named, method="ls-sps", vss=True, l2=1e-3 if shape != "text" else 1e-4)

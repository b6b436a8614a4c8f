"""The kink band: its multipliers, when it opens, and that it converges."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import awkward, cvxpy_optimum, losses
from shapes import SHAPES, check_work, named
from support import (
    CLEAN,
    TRAIN,
    data_path,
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
from sps_cli.data.arrays import dataset_of
from sps_cli.problem.banded import BandedLoss
from sps_cli.settings import Settings
from sps_cli.system.team import Watch
from sps_cli.workflows.formulation import Formulation

KINKED = ["hinge", "absolute", "epsilon-insensitive", "quantile"]
COMMAND = ["--method", "ls-sps", "--vss"]


def small_problem(loss, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(90, 6)) * rng.uniform(0.5, 2, 6)
    y = X @ rng.normal(size=6) + rng.normal(size=90) + 1
    return X, np.sign(y) if loss == "hinge" else y, rng


def banded(loss, X, y, **options):
    settings = Settings(loss=loss, **options)
    oracle = Formulation(dataset_of(X, y, settings.labels), settings).problem(0, 1, Watch()).oracle
    return BandedLoss(oracle), oracle


@given(st.integers(0, 10**6), st.sampled_from(KINKED), st.floats(0, 3), st.floats(0.01, 100))
def test_the_cut_is_below_the_loss_and_within_the_width_at_the_point(seed, loss, width, step):
    X, y, rng = small_problem(loss, seed)
    x, elsewhere = rng.normal(size=(2, 6))
    band, _ = banded(loss, X, y)
    band.enclose(X @ x, width)
    band.shorten(-band.minus_gradient, step, 0.0, 3, seed)
    running, cut = band.minus_gradient, band.cut(balanced=False)
    assert running == pytest.approx(cut.minus_gradient, abs=1e-12)
    assert cut.constant - cut.minus_gradient @ elsewhere <= losses(loss, y, X @ elsewhere).mean() + 1e-12
    assert losses(loss, y, X @ x).mean() - (cut.constant - cut.minus_gradient @ x) <= 2 * width + 1e-12


@pytest.mark.parametrize("options", [{}, {"scale": True, "bias": 2.0}])
@pytest.mark.parametrize("loss", KINKED)
def test_a_band_around_all_rows_gives_the_proximal_step(loss, options):
    X, y, rng = small_problem(loss)
    band, oracle = banded(loss, X, y, **options)
    A = np.column_stack([X / np.abs(X).max(axis=0), np.full(len(X), 2.0)]) if options else X
    x, step = rng.normal(size=A.shape[1]), 0.7
    assert band.enclose(A @ x, 1e6) == len(X)
    products, _ = band.shorten(-band.minus_gradient, step, 0.0, 3000, seed=1)
    assert oracle.fev == products <= 3000 * len(X)
    point = cp.Variable(len(x))
    residuals = y - A @ point
    terms = {
        "hinge": cp.pos(cp.multiply(y, residuals)),
        "absolute": cp.abs(residuals),
        "epsilon-insensitive": cp.pos(cp.abs(residuals) - 0.1),
        "quantile": cp.abs(residuals) / 2,
    }[loss]
    cp.Problem(cp.Minimize(cp.mean(terms) + cp.sum_squares(point - x) / (2 * step))).solve(solver=cp.CLARABEL)
    assert x + step * band.minus_gradient == pytest.approx(point.value, abs=1e-4)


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
@pytest.mark.parametrize("loss", KINKED)
def test_every_loss_and_set_converges_with_weights(loss, options):
    X, y, rng = small_problem(loss)
    options = {"loss": loss, "quantile": 0.8, "weights": rng.integers(0, 4, len(y)).astype(float), **options}
    model, rows = trace(X, y, method="ls-sps", vss=True, tol=1e-6, **options)
    peer = cvxpy_optimum(X, y, **options)
    assert model.result["converged"] and max(row["lower_bound"] for row in rows) <= peer
    assert model.result["objective"] == pytest.approx(peer, rel=2e-6)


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


@pytest.mark.parametrize(
    "options",
    [
        {"kink_band": 0},
        {"preset": "paper"},
        {"descent": False},
        {"descent": False, "kink_band": "auto"},
        {"loss": "squared-hinge"},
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
    """So narrow a band holds no row, and costs no product beside the line search's."""
    _, rows = trace(*sample_arrays(), method="ls-sps", kink_band=1e-13, max_iter=60)
    assert rows[-1]["phase"] == "kink-band" and rows[-1]["fev"] == 61 * 426


def test_bad_and_idle_widths_are_named():
    for width in ("wide", -1, "nan"):
        assert "--kink-band must be auto" in refusal("train", CLEAN, "--kink-band", width)
    for options in ([], [*COMMAND, "--no-descent"], [*COMMAND, "--loss", "logistic"], ["--method", "pbm"]):
        assert "--kink-band has no effect" in sps("train", CLEAN, "--kink-band", 0.1, *options).err
    with pytest.raises(sps_cli.InputError, match="kink band"):
        sps_cli.minimize(lambda x: (x @ x, 2 * x), [1.0], kink_band="auto")


def test_the_advice_names_what_converges():
    assert "--method auto or --scale" in sps("train", TRAIN, *COMMAND, "--max-iter", 52).err
    assert "--kink-band auto" in sps("train", TRAIN, *COMMAND, "--kink-band", 0, "--max-iter", 52).err


@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, request):
    check_work(request, shape, named, method="ls-sps", vss=True, l2=1e-3 if shape != "text" else 1e-4)

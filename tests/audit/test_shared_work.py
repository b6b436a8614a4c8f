"""Lanes and trails on the audit's awkward columns: each proof must agree with that of a fit alone."""

import os

import numpy as np
import pytest
from drawn_cases import draw_case
from independent import SCALAR_LOSSES

import sps_cli
from sps_cli.solvers.auto.overrides import Overrides, overriding

FIRST, COUNT = map(int, os.environ.get("SPS_SHARED_SEEDS", "0,40").split(","))
ALONE = Overrides(off={"lane-ascent", "lane-newton", "trail"})
LABELS = 6
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def options_of(seed):
    """Returns a case's rows, labels and options, without its penalty and set."""
    case = draw_case(seed, may_be_large=False)
    kept = ("loss", "scale", "intercept", "bias", "weights", "epsilon", "quantile", "delta")
    return case.table.X, case.y, {name: value for name, value in case.options.items() if name in kept}


def assert_agree(together, alone):
    assert together["stop_reason"] != "contradicted"
    assert together["lower_bound"] <= alone["objective"] * (1 + 1e-10)
    assert alone["lower_bound"] <= together["objective"] * (1 + 1e-10)


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))
def test_labels(seed):
    X, _, options = options_of(seed)
    rng = np.random.default_rng(seed)
    Y = (rng.random((len(X), LABELS)) < rng.random(LABELS) ** 2).astype(int)
    Y[:, 0] = X[:, 0] > np.median(X[:, 0])
    Y[:LABELS] |= np.eye(LABELS, dtype=int)
    options = {name: options[name] for name in options.keys() & {"scale", "intercept", "weights"}}
    options |= {"loss": SCALAR_LOSSES[seed % 3], "l2": 10 ** rng.uniform(-6, 0)}
    common = {"multilabel": True, "threads": 1, "max_time": 20}
    with overriding(Overrides(forced={"lane-ascent", "lane-newton"} if seed % 2 else {"lane-ascent"})):
        model = sps_cli.train(X, Y, **options, **common)
    with overriding(ALONE):
        alone = sps_cli.train(X, Y, **options, **common)
    for ours, theirs in zip(model.result["classifiers"], alone.result["classifiers"], strict=True):
        assert_agree(ours, theirs)
    assert model.result["converged"] or not alone.result["converged"]


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))
def test_paths(seed):
    X, y, options = options_of(seed)
    if options["loss"] not in SCALAR_LOSSES:
        options["loss"] = "squared"
        y = X[:, 0] / np.abs(X[:, 0]).max() + np.arange(len(X)) % 3
    search = "l2" if seed % 4 == 0 else "l1"
    models = sps_cli.path(X, y, search, points=8, threads=1, max_time=20, **options)
    for model in models[1::3]:
        penalty = {name: model.problem[name] for name in ("l2", "l1")}
        alone = sps_cli.train(X, y, threads=1, max_time=20, **options, **penalty)
        assert_agree(model.result, alone.result)
        assert model.result["converged"] or not alone.result["converged"]
        assert sps_cli.evaluate(model, X, y, weights=options.get("weights"))["objective"] == pytest.approx(
            model.result["objective"], rel=1e-4
        )

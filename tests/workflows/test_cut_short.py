"""What a run leaves that ends without its proof: the saved model, and the advice."""

import time

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import SCALAR_LOSSES, awkward, objective
from support import TRAIN, codes_of, sps, sps_json, trace, train, warnings_of, write_svm

import sps_cli
from sps_cli.settings import CLASSIFICATION_LOSSES
from sps_cli.solvers.paper.band.stall import PATIENCE, Stall
from sps_cli.solvers.salvage import best_multiple

COMMAND = {"method": "ls-sps", "vss": True}


@given(
    st.integers(0, 10**6),
    st.sampled_from(SCALAR_LOSSES),
    st.sampled_from([None, "nonneg", "ball:1", "box:-1:1"]),
    st.booleans(),
    st.sampled_from([0, 1, 2, 5, 20, 51]),
)
def test_with_the_band_no_model_is_worse_than_zero_weights(seed, loss, constraint, intercept, steps):
    X, y = awkward("unscaled", seed)
    y = y if loss in CLASSIFICATION_LOSSES else y + X[:, 3]
    problem = {"loss": loss, "constraint": constraint, "intercept": intercept}
    model = train(X, y, init="uniform", max_iter=steps, **COMMAND, **problem)
    reached = objective(X, y, model.coef[0], model.intercept[0], **problem)
    assert model.result["objective"] == pytest.approx(reached, rel=1e-9)
    assert reached <= objective(X, y, np.zeros(X.shape[1]), **problem) * (1 + 1e-12)
    assert not model.result["worse_than_zero"]


def test_a_model_worse_than_zero_is_scaled_down_and_not_given_up():
    X, y = awkward("unscaled")
    published = train(X + X[:, [-1]] * y[:, None], y, max_iter=3, kink_band=0, **COMMAND).result
    salvaged = train(X + X[:, [-1]] * y[:, None], y, max_iter=3, **COMMAND).result
    assert salvaged["objective"] < 0.9 and published["objective"] > 1


def test_one_class_is_no_worse_than_its_own_zero_weights():
    X, _ = awkward("unscaled")
    assert train(X, loss="one-class", max_iter=2, kink_band=0, **COMMAND).result["objective"] > 0
    assert train(X, loss="one-class", max_iter=2, **COMMAND).result["objective"] <= 0


def test_without_the_band_a_warning_says_so():
    write_svm("unscaled", *awkward("unscaled"))
    options = ["train", "unscaled", "--method", "ls-sps", "--vss", "--max-iter", 5]
    published = sps_json(*options, "--kink-band", 0)
    assert published["objective"] > 1 and published["worse_than_zero"]
    assert "worse_than_zero" in codes_of(published) and "worse_than_zero" not in codes_of(sps_json(*options))
    better = sps_json("train", TRAIN, "--method", "ls-sps", "--kink-band", 0, "--max-iter", 5)
    assert better["objective"] < 1 and codes_of(better) == ["not_converged"]


def test_the_warning_names_the_classes_that_are_worse():
    X, y = awkward("unscaled")
    options = {"max_iter": 5, "kink_band": 0, **COMMAND}
    model, (_, message, *_) = warnings_of(sps_cli.train, X, np.where(X[:, 0] > 2e-3, 2, y), **options)
    worse = [entry["class"] for entry in model.result["classifiers"] if entry["objective"] > 1]
    assert worse and "than zero weights" in message and all(f"'{label}'" in message for label in worse)


@pytest.mark.parametrize(
    "least, longest, expected", [(1e-9, 1, 1e-9), (0.9, 1, 1), (300, 1, 1), (300, 1e9, 300)]
)
def test_the_best_multiple_is_found_within_its_grid(least, longest, expected):
    found, _ = best_multiple(lambda t: abs(t - least), longest)
    assert expected / 1.42 <= found <= min(1.42 * expected, longest)


def topics(classes=24, rows=1500):
    """Short texts of unit length. Each has common words, and some of its class's own."""
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=rows)
    words = np.column_stack(
        [rng.zipf(1.3, (rows, 8)) % 300, 300 + 10 * y[:, None] + rng.integers(10, size=(rows, 3))]
    )
    X = scipy.sparse.csr_array((np.ones(words.size), words.ravel(), np.arange(rows + 1) * 11)).toarray()
    X[:, :300] *= 0.3  # as tf-idf weighs them
    return X / np.linalg.norm(X, axis=1, keepdims=True), y


def with_seconds_a_step(monkeypatch, seconds_of_step, **options):
    """The model and its warnings, on a clock that only the steps advance."""
    seconds = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: sum(seconds))
    step = lambda row: seconds.append(seconds_of_step(len(seconds)) * (row["iteration"] > 0))  # noqa: E731
    return warnings_of(sps_cli.train, *topics(), threads=1, callback=step, **COMMAND, **options)


@pytest.mark.parametrize("slow_from", [0, 60, 120])
def test_no_class_swamps_the_rest_where_the_machine_slows_down(monkeypatch, slow_from):
    three_steps = train(*topics(), max_iter=3, **COMMAND).result["train_accuracy"]
    result = with_seconds_a_step(monkeypatch, lambda step: 1 if step < slow_from else 3, max_time=300)[
        0
    ].result
    assert result["stop_reason"] == "max_time" and result["train_accuracy"] > 0.8 * three_steps > 0.3
    assert min(entry["iterations"] for entry in result["classifiers"]) > 0


def test_classes_without_a_step_are_named(monkeypatch):
    _, messages = with_seconds_a_step(monkeypatch, lambda step: 1, max_time=22)
    assert "before any step for the classes '22', '23'" in " ".join(messages)
    _, messages = with_seconds_a_step(monkeypatch, lambda step: 1, max_time=24)
    assert "before any step" not in " ".join(messages)


@pytest.mark.parametrize("rate, stalls", [(0.94, False), (0.96, True)])
def test_a_stall_is_under_five_percent_of_progress_in_a_hundred_steps(rate, stalls):
    stall, seen = Stall(measures=2), []
    for step in range(3 * PATIENCE):
        stall.observe(1.0, rate ** (step / PATIENCE))
        seen.append(stall.has_come)
    assert any(seen) == stalls


def test_a_gap_that_stops_narrowing_ends_as_stalled_with_a_tolerance_that_is_reached():
    options = ["train", TRAIN, "--method", "ls-sps", "--vss", "--max-iter", 100_000]
    result = sps_json(*options, "--tol", 1e-16)
    assert result["stop_reason"] == "stalled" and result["iterations"] < 1000
    advice = result["warnings"][0]["message"]
    assert "More time would not help, as the rest is rounding." in advice
    sps(*options, "--tol", advice.split("--tol ")[1].rstrip("."), "--strict")


def test_without_any_bound_the_band_ends_once_the_objective_stops_falling():
    X, y = awkward("plain")
    model, _ = trace(X, y, l2=0, max_iter=100_000, **COMMAND)
    assert model.result["stop_reason"] == "stationary" and model.result["iterations"] < 1000
    assert model.result["objective"] == pytest.approx(train(X, y, l2=0).result["objective"], rel=2e-4)

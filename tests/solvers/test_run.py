"""The driver: contradicted bounds, and several classifiers under one verdict and one clock."""

import json
import time

import numpy as np
import pytest
from independent import awkward
from shapes import as_solver, solve
from sklearn.datasets import load_digits, load_wine
from support import TRAIN, sps, trace, train

import sps_cli
from sps_cli.problem.certificate import Certificate
from sps_cli.solvers.record import Record


def scripted(*claims):
    """A solver that stays at 0, where the objective is 1, and claims these objectives and bounds."""

    def make(problem, settings, x):
        records = [Record("script", x, 200, value, True, 0, bound) for value, bound in claims]
        return as_solver(lambda best: iter(records))

    return solve(*awkward("separable"), make)[0]


def test_a_bound_is_checked_whether_or_not_the_best_point_changes():
    for claims in ([(1, 1.5)], [(1, 0.5), (1.2, 1.5)], [(0.5, 0.5), (1.2, 1.5), (1, 1)], [(1, 1 + 1e-10)]):
        outcome = scripted(*claims)
        assert (outcome.stop_reason, outcome.objective, outcome.lower_bound) == ("contradicted", 1, 0)


def test_rounding_and_a_drifted_objective_are_no_contradiction():
    assert scripted((1, 1 + 1e-14)).stop_reason == "gap" and scripted((1, 1 + 1e-14)).lower_bound == 1
    drifted = scripted((0.8, 0.9))
    assert (drifted.stop_reason, drifted.objective, drifted.lower_bound) == ("stalled", 1, 0.9)


@pytest.mark.parametrize("method", ["auto", "ls-sps"])
def test_a_contradicted_run_is_never_converged_and_warns(monkeypatch, method):
    monkeypatch.setattr(Certificate, "bound", lambda self, cut, prices=None: 5.0)
    options = ["train", TRAIN, "--method", method, "--tol", 1e-3, "--json", "--strict", "-q"]
    done = sps(*options, "--checkpoint", "state", code=3)
    assert "a lower bound exceeded the objective" in done.err
    with pytest.warns(sps_cli.ConvergenceWarning, match="contradicted"):
        sps_cli.train(sps_cli.load(TRAIN), method=method)
    monkeypatch.setattr(Certificate, "bound", lambda self, cut, prices=None: 0.0)
    for result in (json.loads(done.out), json.loads(sps(*options, "--resume", "state", code=3).out)):
        assert [result[key] for key in ("converged", "stop_reason", "gap")] == [False, "contradicted", 1]


def test_every_classifier_must_converge():
    X, y = load_wine(return_X_y=True)
    options = {"scale": True, "method": "ls-sps", "max_iter": 56}
    result = train(X, y, tol=0, **options).result
    worst = max(result["classifiers"], key=lambda entry: entry["gap"])
    options["tol"] = 0.99 * worst["gap"]
    with pytest.warns(sps_cli.ConvergenceWarning, match=f"'{worst['class']}'"):
        result = sps_cli.train(X, y, **options).result
    assert result["gap"] < options["tol"] and not result["converged"]


def on_a_counted_clock(monkeypatch, X, y, **options):
    """Each iteration takes one second. Also returns the classifier of each."""
    turns = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(turns)))
    model = train(X, y, threads=1, callback=lambda row: turns.append(row["classifier"]), **options)
    return model.result, turns


def test_classes_share_the_time_limit(monkeypatch):
    X, y = load_digits(return_X_y=True)
    whole, turns = on_a_counted_clock(monkeypatch, X, y, c=1)
    half, turns = on_a_counted_clock(monkeypatch, X, y, c=1, max_time=len(turns) // 2)
    assert np.ptp(np.bincount(turns)) <= 3 and half["stop_reason"] == "max_time"
    assert half["train_accuracy"] > whole["train_accuracy"] - 0.02


def test_a_paused_class_gets_the_time_that_the_others_left(monkeypatch):
    X, y = load_wine(return_X_y=True)
    options = {"method": "ls-sps", "scale": True, "max_iter": 10**6, "tol": 1e-9}
    steps = [entry["iterations"] for entry in trace(X, y, **options)[0].result["classifiers"]]
    y = (y - np.argmax(steps)) % 3  # the longest goes first
    whole, turns = on_a_counted_clock(monkeypatch, X, y, **options)
    limited, order = on_a_counted_clock(monkeypatch, X, y, max_time=len(turns) + 2, **options)
    assert limited["converged"] and order != sorted(order) == turns and limited["fev"] == whole["fev"]

"""The published method: its traces, its FEV count and its rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shapes import SHAPES, check_work, named
from support import (
    REFERENCE,
    data_path,
    dataset_of,
    optimum,
    read_log,
    sample_arrays,
    slow,
    sps,
    sps_json,
    trace,
    train,
)

import sps_cli
from sps_cli._kernels import Terms
from sps_cli.formulation.formulation import Formulation
from sps_cli.native.coordinate import Ascent, active_rows
from sps_cli.native.move import Move
from sps_cli.problem import oracle as oracle_module
from sps_cli.problem.sample import RowSample
from sps_cli.settings import Settings
from sps_cli.solvers.best import Best
from sps_cli.solvers.methods import make_solver
from sps_cli.solvers.paper.band import rows as band_rows
from sps_cli.solvers.paper.band import trial as band_trial
from sps_cli.solvers.paper.descent import descent_subgradient
from sps_cli.solvers.paper.sample_size import ceiling_product
from sps_cli.solvers.paper.spectral import Spectral
from sps_cli.system.team import Watch

LARGE = ("a9a", "w8a", "mnist10k", "news20-binary")


@pytest.mark.parametrize("case", REFERENCE["traces"], ids=lambda case: "{method}-{l2}-{vss}".format(**case))
def test_reference_traces(case):
    options = ["--method", case["method"], "--vss" if case["vss"] else "--no-vss", "--l2", case["l2"]]
    budget = ["--init", "zeros", "--no-shuffle", "--max-iter", 8, "--tol", 0]
    sps("train", data_path(case["data"]), *options, *budget, "--log", "log.jsonl")
    assert_allclose([row["objective"] for row in read_log("log.jsonl")], [1, *case["objective"]], rtol=1e-8)


@pytest.mark.parametrize("name", ["splice", "mushrooms", "a9a", "mnist10k"])
def test_paper_setting_is_certified(name):
    result = sps_json("train", data_path(name), "--preset", "paper", "--method", "ls-sps", "--vss")
    best = optimum(name, "paper")
    assert result["converged"] and result["stop_reason"] == "gap"
    assert result["lower_bound"] <= best["upper"]
    assert result["objective"] == pytest.approx(best["upper"], rel=1e-4)


@pytest.mark.parametrize(
    "best",
    [slow(e) if e["data"] in LARGE else e for e in REFERENCE["optima"] if e["data"] != "fashion"],
    ids="{0[data]}-{0[setting]}".format,
)
def test_no_bound_exceeds_a_reference_optimum(best):
    _, rows = trace(
        sps_cli.load(data_path(best["data"])), method="ls-sps", vss=True, l2=best["l2"], tol=0, max_iter=120
    )
    assert 0 < max(row["lower_bound"] for row in rows) <= best["upper"]


def numpy_sps(X, y, steps, l2, search, rule, difference, growth, normalise):
    """The loop as the paper writes it, with no caching, on the rows in file order."""
    A, total = X * y[:, None], len(y)
    size = first = -(-total // 10)

    def value(x, n):
        return l2 * x @ x + np.maximum(0, 1 - A[:n] @ x).mean()

    def subgradient(x, n):
        return 2 * l2 * x - (A[:n] @ x < 1) @ A[:n] / n

    x, zeta, history, shorts, objectives = np.zeros(A.shape[1]), 1.0, [], [], []
    for k in range(1, steps + 1):
        history.append(value(x, size))
        g = subgradient(x, size)
        p = -zeta * g / (max(1, np.linalg.norm(g)) if normalise else 1)
        d = min(1, 100 / k)
        trials = (
            [d, (d + 1 / k) / 2]
            if search == "paper"
            else [d / 2**j for j in range(40) if d / 2**j > 0.01 / k]
        )
        needed = 1e-4 * p @ p / (1 if search == "paper" else zeta)
        passing = [a for a in trials if value(x + a * p, size) <= max(history[-6:]) - a * needed]
        new = x + (passing[0] if passing else (1 if search == "paper" else 0.01) / k) * p
        new /= max(1, np.linalg.norm(new) * np.sqrt(l2))
        s, geometric = new - x, -(-11 * size // 10)
        small = np.linalg.norm(s) < (total - size) / total
        grown = {
            "geometric": geometric,
            "linear": size + -(-first // 10),
            "adaptive": geometric if small else size,
        }
        after = min(total, grown[growth])
        change = subgradient(new, size if difference == "same" else after)
        change -= subgradient(x, after) if difference == "next" else g
        if s @ change > 0:
            long, short = s @ s / (s @ change), s @ change / (change @ change)
            shorts.append(short)
            adaptive = {"abb": short, "abbmin": min(shorts[-5:])}
            zeta = {"bb1": long, "bb2": short}.get(rule) or (adaptive[rule] if short < 0.8 * long else long)
        zeta = np.clip(zeta, 1e-4, 1e4) if s @ change > 0 else 1e4
        x, size = new, after
        objectives.append(value(x, total))
    return objectives


@pytest.mark.parametrize(
    "rules",
    [
        ("paper", "bb1", "same", "geometric", False),
        ("backtracking", "bb2", "same", "linear", False),
        ("paper", "abb", "mixed", "adaptive", True),
        ("backtracking", "abbmin", "next", "geometric", True),
        ("backtracking", "bb1", "next", "adaptive", False),
    ],
)
def test_rules_match_a_numpy_loop(rules):
    X, y = sample_arrays()
    names = ("line_search", "spectral_rule", "spectral_difference", "sample_growth", "normalise")
    options = dict(zip(names, rules, strict=True))
    _, rows = trace(X, y, method="ls-sps", vss=True, shuffle=False, l2=0.05, tol=0, max_iter=30, **options)
    assert_allclose([row["objective"] for row in rows[1:]], numpy_sps(X, y, 30, 0.05, *rules), rtol=1e-7)


def test_without_the_kink_band_200_steps_match_a_numpy_loop():
    X, y = sample_arrays()
    options = {"method": "ls-sps", "vss": True, "shuffle": False, "l2": 0.05}
    _, rows = trace(X, y, kink_band=0, tol=0, max_iter=200, **options)
    expected = numpy_sps(X, y, 200, 0.05, "paper", "bb1", "same", "geometric", False)
    assert_allclose([row["objective"] for row in rows[1:]], expected, rtol=1e-6)


@pytest.mark.parametrize("method, step_factor", [("subgradient", 1.0), ("pegasos", 1 / 0.1)])
def test_baselines_match_a_numpy_loop(method, step_factor):
    X, y = sample_arrays()
    _, rows = trace(X, y, method=method, sample_start=1.0, l2=0.05, tol=0, max_iter=10)
    A, x = X * y[:, None], np.zeros(30)
    for k in range(1, 11):
        x = x - step_factor / k * (0.1 * x - (A @ x < 1) @ A / len(A))
        x /= max(1, np.linalg.norm(x) * np.sqrt(0.05))
        assert rows[k]["objective"] == pytest.approx(0.05 * x @ x + np.maximum(0, 1 - A @ x).mean(), rel=1e-9)


class CountingMatrix:
    """Stands between the solver and the rows, and counts each product by the rows that a call covers."""

    def __init__(self, real, tally):
        self.real, self.tally = real, tally

    def __getattr__(self, name):
        return getattr(self.real, name)

    def take(self, rows):
        return CountingMatrix(self.real.take(rows), self.tally)

    def multiply(self, x, offset, out, threads):
        self.tally.append(len(out))
        self.real.multiply(x, offset, out, threads)


class CountingTerms:
    def __init__(self, matrix, *rest):
        self.real, self.tally = Terms(matrix.real, *rest), matrix.tally

    def __getattr__(self, name):
        return getattr(self.real, name)

    def sweep(self, x, scores, multipliers, slope, first, last):
        self.tally.append(0 if x is None else last - first)
        return self.real.sweep(x, scores, multipliers, slope, first, last)


class CountingAscent:
    def __init__(self, terms, *rest):
        vars(self).update(real=Ascent(terms.real, *rest), tally=terms.tally)

    def __getattr__(self, name):
        return getattr(self.real, name)

    def __setattr__(self, name, value):
        setattr(self.real, name, value)

    def run(self, *arguments):
        before = self.real.products
        result = self.real.run(*arguments)
        self.tally.append(self.real.products - before)
        return result


class CountingMove:
    def __init__(self, metric, *rest, **named):
        self.real, self.has_lever = Move(metric, *rest, **named), len(metric.centred) > 0

    def __getattr__(self, name):
        return getattr(self.real, name)

    def measure_rows(self, matrix, chosen, *rest):
        matrix.tally.append(len(chosen) if self.has_lever else 0)
        self.real.measure_rows(matrix.real, chosen, *rest)


@pytest.mark.parametrize("method", ["sps", "ls-sps", "ls-ps", "pegasos", "pbm"])
@pytest.mark.parametrize(
    "options", [{}, {"vss": True}, {"vss": True, "redraw": True}, {"constraint": "box:-0.1:0.1"}]
)
def test_fev_equals_an_instrumented_count(monkeypatch, method, options):
    settings, tally = Settings(method=method, **options), []
    formulation = Formulation(dataset_of(*sample_arrays(), "classes"), settings)
    formulation.columns.matrix = CountingMatrix(formulation.columns.matrix, tally)
    monkeypatch.setattr(oracle_module, "Terms", CountingTerms)
    monkeypatch.setattr(band_rows, "Ascent", CountingAscent)
    monkeypatch.setattr(band_rows, "active_rows", lambda terms, *rest: active_rows(terms.real, *rest))
    monkeypatch.setattr(band_trial, "Move", CountingMove)
    start = np.zeros(30)
    steps = make_solver(formulation.problem(0, 1, Watch()), settings, start).steps(Best(start, None, None))
    for _, record in zip(range(130), steps, strict=False):
        assert record.fev == sum(tally) > 0


def test_trial_steps_and_the_ball_cost_no_fev():
    _, rows = trace(*sample_arrays(), method="ls-sps", vss=True, l2=10, tol=0, max_iter=3)
    assert [row["sample_size"] for row in rows] == [43, 43, 48, 53]
    assert [row["fev"] for row in rows] == [43, 43 + 43, 86 + 5 + 48, 139 + 5 + 53]


def test_descent_at_a_kink_where_the_plain_subgradient_climbs():
    X, y, x = np.array([[4.0, 0.0], [1.0, -0.5]]), np.array([1.0, -1.0]), np.array([0.25, 0.0])
    settings = Settings(l2=0.01)
    problem = Formulation(dataset_of(X, y, "classes"), settings).problem(0, 1, Watch())
    sample, regulariser = RowSample(problem, 0, shuffle=False), problem.regulariser
    sample.move_to(x)
    sample.resample(2, redraw=False)
    here = sample.evaluate()
    plain = regulariser.subgradient(x, -here.cut.minus_gradient)
    chosen = descent_subgradient(plain, lambda p: regulariser.subgradient(x, sample.steepest(p)), 20)

    def value(point):
        return 0.01 * point @ point + np.maximum(0, 1 - y * (X @ point)).mean()

    assert here.kinks == 1
    assert value(x - 1e-4 * plain) > value(x) > value(x - 1e-4 * chosen)
    assert problem.oracle.fev == 2 + 2  # the rows once, and the kink row in each of two rounds


def test_the_loop_uses_the_descent_procedure_unless_told_not_to():
    # At the start x = 0 the first row, whose target is 0, is on the absolute loss's kink.
    X, y = np.array([[4.0, 0.0], [1.0, 0.5]]), np.array([0.0, 9.0])
    options = {"loss": "absolute", "method": "subgradient", "max_iter": 1}
    (_, with_it), (_, without) = trace(X, y, **options), trace(X, y, descent=False, **options)
    assert without[1]["objective"] > without[0]["objective"] > with_it[1]["objective"]


def test_sample_sizes_use_whole_numbers():
    assert [ceiling_product(100, 1.1), ceiling_product(101, 1.1), ceiling_product(270, 0.1)] == [110, 112, 27]


def test_spectral_safeguards():
    spectral, one = Spectral("bb1", 1.0, 1e-4, 1e4, 0.8, 5), np.ones(2)
    for s, y, expected in [
        (one, 4 * one, 0.25),
        (0 * one, one, 0.25),
        (one, -one, 1e4),
        (one, 1e9 * one, 1e-4),
    ]:
        spectral.update(s, y)
        assert spectral.value == expected


def test_the_best_iterate_is_returned_and_logging_changes_nothing():
    options = {"method": "ls-sps", "vss": True, "max_iter": 150, "seed": 3}
    (logged, rows), silent = trace(*sample_arrays(), **options), train(*sample_arrays(), **options)
    best = min(row["objective"] for row in rows if row["sample_size"] == 426)
    assert logged.result["objective"] == pytest.approx(best, rel=1e-12)
    assert logged.coef.tobytes() == silent.coef.tobytes() and logged.result["fev"] == silent.result["fev"]
    assert logged.result["monitor_fev"] > silent.result["monitor_fev"]
    swinging, rows = trace(*sample_arrays(), method="ls-ps", l2=10, max_iter=6)
    assert swinging.result["objective"] == 1 < min(row["objective"] for row in rows[1:])
    assert train(*sample_arrays(), **options | {"seed": 4}).coef.tobytes() != silent.coef.tobytes()


def test_cached_scores_stay_true_with_an_intercept():
    X, y = sample_arrays()
    model, rows = trace(X, y, method="ls-sps", intercept=True, l2=1.0, tol=0, max_iter=60)
    x, b = model.coef[0], model.intercept[0]
    expected = x @ x + np.maximum(0, 1 - y * (X @ x + b)).mean()
    assert min(row["objective"] for row in rows) == pytest.approx(expected, rel=1e-12)
    assert 0.99 * expected < model.result["lower_bound"] <= expected


@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, request):
    check_work(request, shape, named, method="ls-sps", vss=True, kink_band=0, l2=10)

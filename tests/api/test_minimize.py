"""`minimize`, and the examples that use it."""

import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, ROOT, data_path, peer_read

import sps_cli


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_newsvendor_reaches_its_quantile():
    newsvendor = example("newsvendor")
    result = newsvendor["solve"]()
    assert result.x[0] == pytest.approx(newsvendor["known_optimum"](), rel=0.02)
    assert result.sample_size == 2000 + 499 * 200


def test_cvar_matches_its_linear_programme():
    portfolio = example("cvar_portfolio")
    result = portfolio["solve"]()
    assert result.fun == pytest.approx(portfolio["linear_programme"](), rel=1e-4)
    assert result.x[:-1].min() >= 0 and result.x[:-1].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "case", [c for c in REFERENCE["traces"] if not c["vss"]], ids="{0[method]}-{0[l2]}".format
)
def test_a_callers_hinge_loss_follows_the_reference_traces(case):
    X, y = peer_read(data_path(case["data"]))
    A, l2, seen = X.toarray() * y[:, None], case["l2"], []

    def hinge(x, rows):
        margins = A[rows] @ x
        return l2 * x @ x + np.maximum(0, 1 - margins).mean(), 2 * l2 * x - (margins < 1) @ A[rows] / len(
            rows
        )

    ball = f"ball:{l2**-0.5}"
    sps_cli.minimize(
        hinge,
        np.zeros(14),
        rows=len(A),
        project=ball,
        method=case["method"],
        max_iter=8,
        callback=seen.append,
    )
    assert_allclose([step.fun for step in seen[1:]], case["objective"], rtol=1e-8)


def test_a_plain_function_stops_when_it_stands_still_and_fev_counts_calls():
    calls, target, start = [], np.array([2.0, -3.0, 0.25]), np.zeros(3)

    def squares(x):
        calls.append(1)
        x -= target  # changing the argument must do no harm
        return x @ x, 2 * x

    result = sps_cli.minimize(squares, start, project="box:-1:1")
    assert_allclose(result.x, [1, -1, 0.25])
    assert (result.stop_reason, result.nfev, start.any()) == ("small_step", len(calls), False)


def test_redrawn_samples_differ_and_a_seed_repeats():
    def run(seed, **rules):
        firsts = set()

        def distance(x, draws):
            firsts.add(draws[0])
            return np.abs(x - draws).mean(), np.sign(x - draws).mean(keepdims=True)

        result = sps_cli.minimize(
            distance, [3.0], sampler=lambda rng, n: rng.normal(size=n), max_iter=9, seed=seed, **rules
        )
        return result.x[0], len(firsts)

    assert run(1) == run(1) != run(2) and run(1)[1] == 1 and run(1, redraw=True)[1] == 9


@pytest.mark.parametrize(
    "function, options, words",
    [
        (lambda x: (0.0, np.zeros(3)), {}, "the subgradient has the shape"),
        (lambda x: (np.nan, x), {}, "value at a feasible point is nan"),
        (lambda x: (0.0, x), {"project": lambda x: x * np.nan}, "projected point is not finite"),
        (lambda x, s: (0.0, x), {"sampler": lambda rng, n: [1]}, "asked for 100 draws"),
        (lambda x: (0.0, x), {"method": "auto"}, "method must be"),
        (lambda x: (0.0, x), {"armijo": 2}, "armijo must be"),
    ],
)
def test_mistakes_are_named(function, options, words):
    with pytest.raises(sps_cli.InputError, match=words):
        sps_cli.minimize(function, [1.0, 2.0], **options)

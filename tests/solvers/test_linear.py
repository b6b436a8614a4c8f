"""Linear constraints on the weights, against CVXPY."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import SCALAR_LOSSES, cvxpy_optimum, objective
from numpy.testing import assert_allclose
from shapes import thinned
from support import CLEAN, TRAIN, read_json, refusal, sample_arrays, sps, sps_json, trace, write

import sps_cli
from sps_cli.formats.text.constraints import parse_constraints
from sps_cli.problem.polyhedron import EmptySet, LinearConstraints, Polyhedron
from sps_cli.problem.sets import Box
from sps_cli.settings import CLASSIFICATION_LOSSES
from sps_cli.values import LinearText

NAMES = {
    "age": 0,
    "tenure": 1,
    "sex=female": 2,
    "capital-gain": 3,
    "a b": 4,
    "2020": 5,
    "item #": 6,
    7: 7,
    "a": 8,
}


def random_constraints(rng, count, columns):
    """Some are equalities, some repeat another, and all hold at a point that is not negative."""
    normals = thinned(rng, rng.integers(-2, 3, (count, columns)), 0.7)
    normals[~normals.any(axis=1), 0] = 1
    normals[-1] = normals[rng.integers(count)]
    equal = rng.random(count) < 0.2
    point = rng.integers(0, 3, columns) / 4
    slack = np.where(equal, 0, rng.integers(0, 2, count) / 4)
    return normals, normals @ point + slack, equal


def lines_of(normals, limits, equal):
    sums = (
        " + ".join(f"{factor}*w{j}" for j, factor in enumerate(row) if factor) for row in normals.tolist()
    )
    return [
        f"{terms} {'=' if same else '<='} {limit}"
        for terms, limit, same in zip(sums, limits, equal, strict=True)
    ]


def in_cvxpy(normals, limits, equal):
    equal_normals = np.where(equal[:, None], normals, 0)
    equal_limits = np.where(equal, limits, 0)
    return lambda x: [normals @ x <= limits, equal_normals @ x >= equal_limits]


@pytest.mark.parametrize("l1", [0.0, 0.2])
@pytest.mark.parametrize("seed", range(4))
def test_the_prox_in_a_metric_equals_cvxpys(seed, l1):
    rng = np.random.default_rng(seed)
    normals, limits, equal = random_constraints(rng, 3, 5)
    lengths = np.linalg.norm(normals, axis=1)
    linear = LinearConstraints(np.arange(5), normals / lengths[:, None], limits / lengths, equal)
    polyhedron = Polyhedron(Box(np.zeros(7), np.full(7, np.inf)), linear, 7)
    x = rng.normal(size=7)
    steps = 10 ** rng.uniform(-2, 2, 7)
    y = cp.Variable(7, nonneg=True)
    cost = l1 * cp.norm1(y) + cp.sum(cp.square(y - x) / steps) / 2
    cp.Problem(cp.Minimize(cost), in_cvxpy(normals, limits, equal)(y[:5])).solve(solver=cp.CLARABEL)
    assert_allclose(polyhedron.prox_in_metric(x, l1, steps), y.value, atol=1e-4)


@pytest.mark.parametrize(
    "line, expected",
    [
        ("age - 2*tenure <= 0", [({0: 1, 1: -2}, 0, False)]),
        ("age-2*tenure>=-1.5e1 # why", [({0: -1, 1: 2}, 15, False)]),
        ("sex=female=capital-gain*.5 + 1", [({2: 1, 3: -0.5}, 1, True)]),
        ("0 ≤ a b ≤ a + -3 * w7 + w[7]", [({4: -1}, 0, False), ({4: 1, 8: -1, 7: 2}, 0, False)]),
        ('"2020" + `item #` + item # == age + 2 - age', [({5: 1, 6: 2}, 2, True)]),
    ],
)
def test_lines_as_people_write_them(line, expected):
    assert [rule[1:] for rule in parse_constraints(LinearText("f", ("", line)), NAMES)] == expected


@given(
    st.lists(
        st.sampled_from([*"+-*=<#' ", "<=", "age", "sex", "=female", "2", "1e999", "w7", "w8", "."]),
        max_size=9,
    )
)
def test_any_text_is_read_or_refused_with_its_line(parts):
    try:
        rules = parse_constraints(LinearText("f", ("age <= 1", "".join(parts))), NAMES)
    except sps_cli.InputError as error:
        assert str(error).startswith("f:2: ")
    else:
        assert all(np.isfinite([rule.limit, *rule.factors.values()]).all() for rule in rules)


@pytest.mark.parametrize(
    "text, words",
    [
        ("w1 < 0", "rules:1: a strict inequality"),
        ("w1 <= 1\n1 - 2 <= 0", "rules:2: a bare number is a constant"),
        ("w1 * w2 <= 1", "not linear"),
        ("2 w1 <= 1", "expected +, - or *"),
        ("w1 + <= 1", "on each side"),
        ("w1 + w2", "expected <=, >= or ="),
        ("w99 <= 1", "no feature 'w99'"),
        ("age <= 1", "as w3"),
        ("# nothing", "no constraints"),
        ("w1 >= 2\nw2 <= 9\n2*w1 <= 1", "the lines 1, 3 together"),
        ("w1 - w2 <= -1\nw1 + w4 <= 5\nw2 - w3 <= 0\nw3 - w1 = 0", "the lines 1, 3, 4 together"),
        ("w1 + w2 <= -1e-6\nw1 >= 0\nw2 >= 0", "the set is empty"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, words):
    assert words in refusal("train", CLEAN, "--linear", write("rules", text))


@pytest.mark.parametrize(
    "more",
    [("--constraint", "ball:1"), ("--method", "pbm"), ("--loss", "multinomial"), ("--loss", "one-class")],
)
def test_what_cannot_work_is_named(more):
    message = refusal("train", CLEAN, "--linear", write("rules", "w1 <= w2"), *more)
    assert "--linear" in message and more[0] in message


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans(), st.sampled_from([0.0, 0.5]), st.booleans())
def test_the_projection_is_cvxpys_and_an_empty_set_is_found(seed, count, boxed, threshold, spoilt):
    rng = np.random.default_rng(seed)
    normals, limits, equal = random_constraints(rng, count, 6)
    if spoilt:
        limits = limits - rng.integers(0, 3, count)
    lengths = np.linalg.norm(normals, axis=1)
    v = 3 * rng.normal(size=6)
    x = cp.Variable(6)
    low, high = (0.0, 1.0) if boxed else (-np.inf, np.inf)
    sets = in_cvxpy(normals, limits, equal)(x)
    if boxed:
        sets += [x >= 0, x <= 1]
    peer = cp.Problem(cp.Minimize(cp.sum_squares(x - v) / 2 + threshold * cp.norm1(x)), sets)
    peer.solve(solver=cp.CLARABEL)
    linear = LinearConstraints(np.arange(6), normals / lengths[:, None], limits / lengths, equal)
    try:
        ours = Polyhedron(Box(np.full(6, low), np.full(6, high)), linear, 6).prox(v, threshold)
    except EmptySet:
        assert peer.status.startswith("infeasible")
    else:
        assert_allclose(ours, x.value, atol=2e-3)
        assert linear.violation(ours).max() <= 1e-11 * max(1, abs(ours).max())


@given(
    st.integers(0, 10**6),
    st.sampled_from(SCALAR_LOSSES),
    st.sampled_from([(1.0, 0.0), (1e-3, 0.0), (0.0, 0.02), (0.01, 0.02)]),
    st.sampled_from([None, None, "nonneg", "box:-1:1"]),
    st.booleans(),
)
@settings(max_examples=50)
def test_against_cvxpy(seed, loss, penalty, constraint, intercept):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(50, 6))
    rules = random_constraints(rng, rng.integers(1, 8), 6)
    y = X @ rng.normal(size=6) + rng.normal(size=50)
    y = np.sign(y) if loss in CLASSIFICATION_LOSSES else y
    options = {
        "loss": loss,
        "l2": penalty[0],
        "l1": penalty[1],
        "constraint": constraint,
        "intercept": intercept,
    }
    options["weights"] = rng.integers(0, 3, 50).astype(float)
    peer = cvxpy_optimum(X, y, further=in_cvxpy(*rules), **options)
    for method, limits in (("auto", {"tol": 1e-7}), ("ls-sps", {"max_iter": 70, "vss": True})):
        model, log = trace(X, y, linear=lines_of(*rules), method=method, **limits, **options)
        result = model.result
        excess = rules[0] @ model.coef[0] - rules[1]
        assert max(row["lower_bound"] for row in log) <= peer * (1 + 1e-8) <= result["objective"] * (1 + 1e-6)
        assert max(np.where(rules[2], abs(excess), excess).max(), result["violation"]) <= 1e-10
        assert result["objective"] == pytest.approx(
            objective(X, y, model.coef[0], model.intercept[0], **options)
        )
        assert method != "auto" or result["converged"]


@pytest.mark.parametrize(
    "options", [{"l2": 1e-3}, {"l2": 0, "l1": 2e-3}, {"l2": 1e-3, "loss": "logistic"}], ids=str
)
def test_wide_data_with_a_budget_keeps_its_zeros(options):
    X = scipy.sparse.random(150, 1400, 0.02, "csr", random_state=1)
    y = np.sign(X @ np.random.default_rng(1).normal(size=1400))
    lines = [" + ".join(f"w{j}" for j in range(1400)) + " = 3", "w0 >= w1 + 0.5"]
    model = sps_cli.train(X, y, linear=lines, **options)
    peer = cvxpy_optimum(X.toarray(), y, further=lambda x: [cp.sum(x) == 3, x[0] >= x[1] + 0.5], **options)
    assert model.result["objective"] == pytest.approx(peer, rel=1e-4)
    if "l1" in options:
        assert np.count_nonzero(model.coef) < 200


def test_plain_quantile_regression_with_monotone_effects_is_proven():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 40)) * np.logspace(-2, 2, 40)
    y = X @ np.sin(np.arange(40)) + rng.normal(size=300)
    options = {"loss": "quantile", "l2": 0, "intercept": True}
    result = sps_cli.train(X, y, linear=[" <= ".join(f"w{j}" for j in range(40))], **options).result
    peer = cvxpy_optimum(X, y, further=lambda x: [cp.diff(x) >= 0], **options)
    assert result["converged"] and result["objective"] == pytest.approx(peer, rel=1e-4)


def test_ls_sps_converges_and_resumes_to_the_same_bits():
    run = "train", TRAIN, "--linear", write("rules", "w1 + w2 + w3 = 1\nw21 <= w22 <= w23\n"), "--l2", 0.01
    whole = sps_json(*run, "--method", "ls-sps", "--strict")
    assert whole["objective"] == pytest.approx(sps_json(*run)["objective"], rel=1e-4)
    sps(*run, "--method", "ls-sps", "--max-iter", 30, "--checkpoint", "state")
    assert sps_json(*run, "--method", "ls-sps", "--resume", "state")["objective"] == whole["objective"]
    write("rules", "w1 <= w2")
    assert "linear differ" in refusal(*run, "--method", "ls-sps", "--resume", "state")


def test_names_speak_of_the_saved_weights_in_the_shell_in_tune_and_in_python():
    X, y = sample_arrays()
    groups = np.where(np.arange(len(y)) == 3, "rare", np.where(X[:, 4] > 0, "f", "m"))
    frame = pandas.DataFrame({"age": 90 * X[:, 0], "tenure": X[:, 1] / 7, "sex": groups, "label": y})
    frame.to_csv("t.csv", index=False)
    rules = write("rules", "age - 2*tenure >= 0\nsex=f = sex=m\nsex=rare <= sex=m + 1\n")
    assert (
        "constraints"
        in sps("train", "t.csv", "--preset", "table", "--linear", rules, "--strict", "-o", "model").out
    )
    sps("tune", "t.csv", "--preset", "table", "--linear", rules, "--points", 2, "-o", "tuned")
    sps_cli.train(frame, label_column="label", preset="table", linear=Path(rules)).save("python")
    for name in ("model", "tuned", "python"):
        weight = dict(zip(read_json(name)["feature_names"], read_json(name)["coef"][0], strict=True))
        assert -1e-12 <= weight["age"] - 2 * weight["tenure"] < 1e-3 and weight["sex=f"] == pytest.approx(
            weight["sex=m"]
        )
    fitted = sps_cli.SPSClassifier(linear=["age = tenure"]).fit(frame[["age", "tenure"]], y)
    assert fitted.coef_[0, 0] == pytest.approx(fitted.coef_[0, 1])
    assert "is it 'tenure'?" in refusal("train", "t.csv", "--linear", write("typo", "tenur <= 0"))

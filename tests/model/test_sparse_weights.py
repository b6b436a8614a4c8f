"""Thousands of classes: weights that stay sparse, and scores that come in blocks."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import FIXTURES, read_json, refusal, same_report, sps, sps_json, train, write, write_svm

import sps_cli
from sps_cli.model import scored, scoring, weights
from sps_cli.model.linear import _highest
from sps_cli.model.weights import SparseWeights, WeightsBuilder
from sps_cli.workflows import classifiers

L1 = {"loss": "logistic", "l2": 0, "l1": 2e-3, "intercept": True}


def rows_of_classes(count, rows, width, seed=0):
    """Each class has two columns of its own, and each row three others."""
    rng = np.random.default_rng(seed)
    y = np.arange(rows) % count
    columns = np.column_stack([2 * y + rng.integers(2, size=rows), rng.integers(width, size=(rows, 3))])
    entries = rng.uniform(0.5, 2, columns.size), (np.repeat(np.arange(rows), 4), columns.ravel())
    return scipy.sparse.csr_array(entries, shape=(rows, width)), y


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(weights, "LARGE_MODEL", 1)


@pytest.mark.parametrize(
    "features, nonzeros, is_sparse",
    [(500_000, 500_000, True), (500_000, 500_001, False), (499_999, 1, False)],
)
def test_the_form_depends_on_the_size_and_the_zeros_alone(features, nonzeros, is_sparse):
    dense = np.zeros((4, features))
    dense.ravel()[:nonzeros] = 1.5  # the first row is full
    builder = WeightsBuilder(4, features)
    for classifier in (2, 0, 3, 1):
        builder.put(classifier, dense[classifier])
    built = builder.finish()
    assert isinstance(built, SparseWeights) == is_sparse and np.array_equal(built, dense)


@pytest.mark.parametrize("name", ["m.json", "m.npz"])
@pytest.mark.parametrize("options", [{}, {"scale": True, "calibrate": True}])
def test_a_sparse_model_does_all_that_the_dense_one_does(name, options, monkeypatch):
    X, y = rows_of_classes(12, 240, 100)
    write_svm("data", X.toarray(), y)
    data = sps_cli.load("data")

    def outputs():
        model = sps_cli.train(data, **L1, **options)
        model.save(name)
        again = sps_cli.train(data, init=sps_cli.load_model(name), **L1, **options)
        inspected = sps_json("inspect", name)
        del inspected["result"]
        return [
            pickle.loads(pickle.dumps(model)).coef.tolist(),
            sps_cli.load_model(name).probabilities(data).tolist(),
            again.result["objective"],
            inspected,
            sps_json("evaluate", name, "data"),
            sps("predict", name, "data", "--top", 3).out,
            sps("export", name, "-o", "-").out,
        ]

    dense = outputs()
    monkeypatch.setattr(weights, "LARGE_MODEL", 1)
    assert outputs() == same_report(dense)
    assert isinstance(sps_cli.load_model(name)._model.coef, SparseWeights)
    if name == "m.json":
        assert read_json(name)["format_version"] == 3 and "coef" not in read_json(name)


@pytest.mark.parametrize("method", ["auto", "ls-sps"])
def test_a_checkpoint_keeps_sparse_vectors_sparse(method, monkeypatch):
    X, y = rows_of_classes(6, 3000, 9000)
    options = L1 | {"method": method, "threads": 1}
    train(X, y, max_iter=3, checkpoint="plain", **options)
    monkeypatch.setattr(weights, "LARGE_MODEL", 1)
    train(X, y, max_iter=3, checkpoint="packed", **options)
    plain, packed = (train(X, y, max_iter=6, resume=name, **options) for name in ("plain", "packed"))
    assert np.array_equal(plain.coef, packed.coef)
    assert method != "auto" or Path("packed").stat().st_size < Path("plain").stat().st_size / 2


def test_a_stored_checkpoint_of_sparse_vectors_resumes():
    X = np.repeat(np.eye(6, 40), 4, axis=0)
    y = np.repeat(np.arange(6), 4)
    resumed = sps_cli.train(X, y, resume=FIXTURES / "v4-sparse.checkpoint", threads=1, **L1).result
    assert resumed["objective"] == pytest.approx(sps_cli.train(X, y, **L1).result["objective"], rel=1e-4)
    assert (
        train(X, y, resume=FIXTURES / "v4-sparse.checkpoint", threads=1, max_iter=2, **L1).result[
            "iterations"
        ]
        == 12
    )


def test_stored_sparse_models_open():
    rows = np.eye(6, 12)
    stored = read_json(FIXTURES / "v3-sparse.model.json")
    models = [
        sps_cli.load_model(FIXTURES / "v3-sparse.model.json"),
        sps_cli.load_model(write("other.json", json.dumps(stored, indent=1))),
        pickle.loads((FIXTURES / "v3-sparse-model.pickle").read_bytes()),
    ]
    for model in models:
        assert model.predict(rows).tolist() == list("abcdef")
        assert model.coef.diagonal().tolist() == [row["values"][0] for row in stored["sparse_coef"]]


@pytest.mark.parametrize(
    "old, new",
    [
        ('"places":[5]', '"places":[12]'),
        ('"places":[5]', '"places":[-1]'),
        ('"places":[5]', '"places":[5,5]'),
        ('"places":[5]', '"places":[5.0]'),
        ('"places":[5]', '"placed":[5]'),
        ('"places":[5]', '"places":[5'),
        (',\n{"places":[5]', ',\n{"places":[],"values":[]},\n{"places":[5]'),
        ('"format_version": 3', '"format_version": 2'),
    ],
)
def test_damaged_sparse_weights_are_refused(old, new):
    text = (FIXTURES / "v3-sparse.model.json").read_text()
    assert old in text
    assert "damaged" in refusal("inspect", write("model", text.replace(old, new)))


@pytest.mark.parametrize("count", [scoring.MANY_SCORES - 1, scoring.MANY_SCORES])
def test_scores_of_rows_with_other_features(count):
    X, y = rows_of_classes(count, 120, 60)
    model = sps_cli.train(X, y, intercept=True)
    new, _ = rows_of_classes(count, 30, 80, seed=1)
    write_svm("new", new.toarray()[:, 1:], np.zeros(30))
    expected = (
        new[:, 1:].toarray()[:, model.features[1:].astype(int) - 1] @ model.coef[:, 1:].T + model.intercept
    )
    assert model.scores(sps_cli.load("new")) == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"loss": "multinomial"}, {"multilabel": True}])
@pytest.mark.parametrize("scores_for_entry", [0, 1000], ids=["rows kept", "scores kept"])
def test_blocks_change_no_answer(options, scores_for_entry, monkeypatch):
    X, y = rows_of_classes(11, 150, 60)
    write_svm("data", X.toarray(), y)
    write("new", Path("data").read_text() + "99 1:1\n")
    flags = ["--multilabel"] if "multilabel" in options else []
    sps_cli.train(sps_cli.load("data", multilabel=bool(flags)), c=1, **options).save("model")

    def outputs():
        data = sps_cli.load("data", multilabel=bool(flags))
        model = sps_cli.load_model("model")
        report = sps_json("evaluate", "model", "new", "--skip-unknown-labels")
        lines = sps("predict", "model", "data", "--scores").out
        return [report, lines, sps_cli.evaluate(model, data), model.predict(data).tolist()]

    whole = outputs()
    monkeypatch.setattr(scoring, "BLOCK_SCORES", 70)
    monkeypatch.setattr(scored, "SCORES_FOR_ENTRY", scores_for_entry)
    assert outputs() == same_report(whole)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 45))
def test_the_highest_scores_are_those_of_a_stable_sort(seed, classes, count):
    scores = np.random.default_rng(seed).integers(5, size=(6, classes)).astype(float)
    assert np.array_equal(_highest(scores, count), np.argsort(-scores, axis=1, kind="stable")[:, :count])


def peak_of(function, *arguments, **options):
    tracemalloc.start()
    try:
        return function(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_grows_with_neither_classes_times_features_nor_classes_times_rows(monkeypatch):
    monkeypatch.setattr(scoring, "BLOCK_SCORES", 10_000)
    X, y = rows_of_classes(200, 6000, 30_000)
    sps_cli.train(X[:400], y[:400] % 2, **L1)  # for the imports
    model, training = peak_of(sps_cli.train, X, y, **L1, threads=1)
    dense_bytes = 8 * 200 * min(len(y), len(model.features))
    assert model.result["converged"] and training < dense_bytes
    assert model.result["train_accuracy"] == np.mean(model.predict(X) == y) > 0.9
    assert peak_of(model.predict, X)[1] < dense_bytes / 4
    assert peak_of(sps_cli.evaluate, model, X, y)[1] < dense_bytes / 2


@pytest.mark.parametrize("options", [{}, {"constraint": "simplex"}, {"method": "ls-sps"}, L1])
def test_classes_that_never_begin_cost_no_pass_and_are_truly_reported(options, monkeypatch):
    monkeypatch.setattr(classifiers, "LAST_CALL_SECONDS", 0)
    X, y = rows_of_classes(30, 200, 100)
    model = train(X, y, max_time=0, **options)
    result = model.result
    assert result["stop_reason"] == "max_time" and result["fev"] == result["monitor_fev"] == 0
    report = sps_cli.evaluate(model, X, y)
    assert result["objective"] == pytest.approx(report["objective"])
    assert result["train_accuracy"] == report["accuracy"] and result["lower_bound"] == 0


def test_labels_that_never_begin_count_in_the_f1(monkeypatch):
    monkeypatch.setattr(classifiers, "LAST_CALL_SECONDS", 0)
    X, y = rows_of_classes(10, 200, 100)
    Y = np.eye(10, dtype=int)[y]
    model = train(X, Y, multilabel=True, threshold=-1, max_time=0)
    assert (
        model.result["train_micro_f1"] == pytest.approx(2 / 11) == sps_cli.evaluate(model, X, Y)["micro_f1"]
    )


def test_classes_that_wait_for_a_turn_count_in_the_accuracy(all_are_large):
    X, y = rows_of_classes(40, 2000, 400)
    model = train(X, y, max_time=0.2, method="ls-sps", tol=0, kink_band=0, threads=1)
    assert model.result["train_accuracy"] == pytest.approx(np.mean(model.predict(X) == y), abs=2e-3)


@pytest.mark.parametrize(
    "shape, options, advice",
    [
        ((400, 40_000), {"loss": "multinomial"}, "against the rest"),
        ((400, 40_000), {}, "l1"),
        ((40_000, 200), {"loss": "multinomial"}, "mpi"),
    ],
)
def test_a_refusal_for_memory_advises_what_can_help(shape, options, advice, monkeypatch):
    monkeypatch.setattr("sps_cli.system.resources.available_memory", lambda: 2e7)
    X, y = rows_of_classes(100, *shape)
    X = scipy.sparse.vstack([X, np.ones((1, shape[1]))], format="csr")
    with pytest.raises(sps_cli.InputError, match=advice) as refused:
        sps_cli.train(X, np.append(y, 0), **options)
    assert ("mpi" in str(refused.value)) == (advice == "mpi")

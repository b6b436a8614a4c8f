"""`sps liblinear`, judged by LIBLINEAR's own code."""

import ctypes
import re
from pathlib import Path

import numpy as np
import pytest
from liblinear import liblinearutil as liblinear
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from support import refusal, sps, write, write_svm

SOLVERS = [0, 1, 2, 3, 4, 5, 6, 7, 11, 12, 13, 21]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")


def wine(labels):
    """In an order in which the labels first occur unsorted.

    The test rows end with a tie and an unseen index.
    """
    X, y = load_wine(return_X_y=True)
    order = np.random.default_rng(3).permutation(len(y))
    X, y = ((X - X.mean(axis=0)) / X.std(axis=0) / 4 + np.eye(13)[4])[order], np.array(labels)[y[order]]
    write_svm("data", X, y)
    # Off the boundary, where LIBLINEAR's own answer depends on whether its compiler fuses products and sums.
    write("test", Path(write_svm("test", 1.001 * X, y)).read_text() + f"{y[0]}\n{y[0]} 1:0.1 14:50\n")


def theirs(flags, capfd=None):
    ctypes.CDLL(None).srand(1)  # as in a new process
    result = liblinear.train(*liblinear.svm_read_problem("data"), flags)
    return (result, capfd.readouterr().out) if capfd else result


def their_predictions(model, flags=""):
    return liblinear.predict(*liblinear.svm_read_problem("test"), liblinear.load_model(model), f"{flags} -q")


def parts_of(path):
    head, _, body = Path(path).read_text().partition("\nw\n")
    rho = re.search(r"\nrho (.*)", head)
    return re.sub(r"\nrho .*", "", head), np.array([*body.split(), rho[1] if rho else 0], float)


@pytest.mark.parametrize("labels", [(-1, 1, 1), (7, 2, 7), (5, 9, 1)], ids=str)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_model_file_is_liblinears_and_each_reads_the_others(solver, labels):
    wine(labels)
    flags = f"-s {solver} -c 2 -p 0.3 -n 0.2 -w{labels[0]} 3 -w{labels[1]} 0.5 -w{labels[0]} 2 -q"
    flags += " -B 0.5" * (solver != 21) + (" -e 1e-9" if solver in (0, 2, 11) else " -e 1e-7")
    liblinear.save_model("theirs", theirs(flags))
    assert not sps("liblinear", "train", *flags.split(), "data").out
    (head, weights), (their_head, their_weights) = parts_of("data.model"), parts_of("theirs")
    assert head == their_head
    # The first two end at LIBLINEAR's cap on iterations.
    assert_allclose(
        weights, their_weights, atol=(0.1 if solver in (3, 13) else 0.01) * abs(their_weights).max()
    )
    for model in ("data.model", "theirs"):
        expected, (accuracy, error, _), _ = their_predictions(model)
        said = NUMBER.findall(sps("liblinear", "predict", "test", model, "out").out)[0]
        assert_allclose(np.loadtxt("out"), expected, atol=1e-12)
        assert float(said) == pytest.approx(error if solver in (11, 12, 13) else accuracy, rel=1e-5)


@pytest.mark.parametrize(
    "head, columns",
    [
        ("ONECLASS_SVM\nnr_class 2\nnr_feature 12\nbias -1\nrho 0.25", 1),
        ("L2R_LR\nnr_class 3\nlabel 0 1 2\nnr_feature 12\nbias -1", 3),
    ],
)
def test_a_tie_is_decided_by_a_sum_from_left_to_right(head, columns):
    rng = np.random.default_rng(0)
    weights, X = rng.normal(size=(12, columns)), rng.normal(size=(200, 12))
    normal, level = (weights[:, 0], 0.25) if columns == 1 else (weights[:, 0] - weights[:, 1], 0.0)
    X -= np.outer(X @ normal - level, normal) / (normal @ normal)
    write(
        "model", f"solver_type {head}\nw\n" + "".join(f"{' '.join(map(repr, w))}\n" for w in weights.tolist())
    )
    write(
        "test", "".join("1 " + " ".join(f"{j + 1}:{v!r}" for j, v in enumerate(x)) + "\n" for x in X.tolist())
    )
    scores = np.zeros((len(X), columns))
    for column, weight in zip(X.T, weights, strict=True):
        scores += column[:, None] * weight
    expected = np.where(scores[:, 0] - level > 0, 1, -1) if columns == 1 else scores.argmax(axis=1)
    sps("liblinear", "predict", "test", "model", "out")
    assert np.loadtxt("out").tolist() == expected.tolist() and len(set(expected)) == max(columns, 2)


@pytest.mark.parametrize("flags", ["-s 0 -B 1 -R", "-s 6 -B 1 -R -w5 2", "-s 11 -B 1 -R", "-s 2 -B 0", ""])
def test_a_free_bias_a_bias_of_zero_and_the_defaults(flags):
    wine((5, 9, 1))
    liblinear.save_model("theirs", theirs(f"{flags} -e 1e-8 -q"))
    sps("liblinear", "train", *flags.split(), "-e", "1e-8", "data", "ours")
    assert parts_of("ours")[0] == parts_of("theirs")[0]
    assert_allclose(parts_of("ours")[1], parts_of("theirs")[1], atol=0.02)


@pytest.mark.parametrize("labels", [(7, 2, 7), (5, 9, 1)], ids=str)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_lines_have_liblinears_form_and_objective(solver, labels, capfd):
    wine(labels)
    flags = f"-s {solver} -c 0.1 -e 1e-4"
    expected = theirs(flags, capfd)[1]
    done = sps("liblinear", "train", *flags.split(), "data")
    assert re.fullmatch(r"proven gap: \S+\n", done.err)
    for start, tolerance in (
        ("Objective value = ", 1e-3),
        ("init f ", 1e-3),
        ("rho = ", 1e-2),
        ("nSV = ", 0.1),
        ("#nonzeros/#features = ", 0.1),
    ):
        ours, their_own = (
            np.array([NUMBER.findall(line) for line in re.findall(f"^{start}.*", text, re.M)], float)
            for text in (done.out, expected)
        )
        assert_allclose(ours, their_own, rtol=tolerance)
    forms = [
        {re.sub(" +", " ", NUMBER.sub("N", line)) for line in text.splitlines() if line}
        for text in (done.out, expected)
    ]
    assert forms[0] and forms[0] <= forms[1]


@pytest.mark.parametrize("labels", [(7, 2, 7), (5, 9, 1)], ids=str)
def test_probabilities(labels):
    wine(labels)
    sps("liblinear", "train", "-s", 0, "data", "model")
    assert not sps("liblinear", "predict", "-b", 1, "-q", "test", "model", "out").out
    expected, _, chances = their_predictions("model", "-b 1")
    assert (
        Path("out")
        .read_text()
        .startswith(f"labels {' '.join(map(str, liblinear.load_model('model').get_labels()))}\n")
    )
    assert_allclose(np.loadtxt("out", skiprows=1), np.column_stack([expected, chances]), rtol=1e-5)


@pytest.mark.parametrize("flags", ["-s 0 -v 5", "-s 4 -v 3 -w5 2", "-s 11 -v 7"])
def test_cross_validation_has_liblinears_own_folds(flags):
    wine((5, 9, 1))
    said = sps("liblinear", "train", *flags.split(), "-e", "1e-8", "data").out
    assert said.startswith("Cross Validation ") and not Path("data.model").exists()
    assert float(NUMBER.findall(said)[0]) == pytest.approx(theirs(f"{flags} -e 1e-8 -q"), rel=1e-4)


def test_a_fold_may_lack_a_class():
    said = sps("liblinear", "train", "-v", 9, write("data", "1 1:1\n1 1:2\n2 1:-1\n"))
    assert said.out == "Cross Validation Accuracy = 66.6667%\n" and "fewer rows than folds" in said.err


@pytest.mark.parametrize("flags", ["-C", "-s 0 -C -v 3 -c 0.5", "-s 11 -C -v 2 -c 4 -p 0.5"])
def test_the_search_finds_liblinears_parameters(flags):
    wine((5, 9, 1))
    c, p, score = theirs(f"{flags} -e 1e-8 -q")
    lines = sps("liblinear", "train", *flags.split(), "-e", "1e-8", "data").out.splitlines()
    assert lines[0].startswith("Doing parameter search with ") and lines[1].startswith("log2c=")
    expected = [c, p, score] if "11" in flags else [c, 100 * score]
    assert list(map(float, NUMBER.findall(lines[-1]))) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [("--loss", "one-class"), ("--loss", "crammer-singer"), ("--threshold", 0.7), ("--loss", "huber")],
)
def test_the_newer_models_are_exported(options):
    wine((-1, 1, 1))
    write_svm("test", np.random.default_rng(0).normal(size=(50, 13)), np.ones(50))  # none is on the boundary
    sps("train", "data", *options, "-o", "model"), sps("export", "model", "-o", "exported")
    assert_allclose(
        their_predictions("exported")[0],
        np.array(sps("predict", "model", "test").out.split(), float),
        atol=1e-12,
    )


@pytest.mark.parametrize(
    "typed, words",
    [
        ("train -s 9 data", "unknown solver type 9"),
        ("train -c 0 data", "-c must be above 0"),
        ("train -c x data", "-c needs a finite number"),
        ("train -s", "-s needs a whole number"),
        ("train -z 1 data", "Unknown option '-z'"),
        ("train data -c 4", "with the options first"),
        ("train -R data", "-R needs -B 1"),
        ("train -s 3 -B 1 -R data", "-R is only for"),
        ("train -s 21 -B 1 data", "takes no -B"),
        ("train -s 3 -C data", "-C is only for"),
        ("train -v 1 data", "2 folds or more"),
        ("train data data", "overwrite the input"),
        ("train halves", "'1.5' is not one"),
        ("train zero", "indices run from 1"),
        ("train missing", "cannot read missing"),
        ("predict test model", "Expected [options] test_file model_file output_file"),
        ("predict -b 1 test model out", "needs a logistic model"),
    ],
)
def test_mistakes_are_named(typed, words):
    wine((5, 9, 1))
    (
        write("halves", "1.5 1:1\n2 1:2\n"),
        write("zero", "1 0:1\n2 1:2\n"),
        sps("liblinear", "train", "data", "model"),
    )
    assert words in refusal("liblinear", *typed.split()) and not Path("out").exists()


def test_the_lines_of_the_search_have_tabs():
    write("data", "1 1:1\n0 1:-1\n1 1:2\n0 1:-2\n1 1:3\n0 1:-1\n")
    assert re.fullmatch(
        r"log2c= +-7.00\trate=\S+", sps("liblinear", "train", "-C", "-v", 2, "data").out.splitlines()[1]
    )


@pytest.mark.parametrize("nu", [0.25, 0.3, 0.5, 0.75])
def test_rho_is_the_middle_of_its_interval(nu):
    write("data", "1 1:1\n1 1:2\n1 1:10\n1 1:20\n")
    write("test", "".join(f"1 1:{value}\n" for value in (1.2, 1.7, 3, 5, 7, 9, 14, 16)))
    liblinear.save_model("theirs", theirs(f"-s 21 -n {nu} -q"))
    said = sps("liblinear", "train", "-s", 21, "-n", nu, "-e", "1e-6", "data").out
    expected = parts_of("theirs")[1]
    assert_allclose(parts_of("data.model")[1], expected, rtol=1e-3)
    assert float(said.split("rho = ")[1]) == pytest.approx(expected[-1], rel=1e-3)
    sps("liblinear", "predict", "test", "data.model", "out")
    assert np.loadtxt("out").tolist() == their_predictions("theirs")[0]


def test_the_folds_of_one_class_have_the_middle_too():
    write("data", "".join(f"1 1:{value}\n" for value in (1, 2.2, 3.7, 5.1, 8.3, 13.9, 21.4, 35)))
    said = sps("liblinear", "train", "-s", 21, "-v", 2, "data").out
    assert float(NUMBER.findall(said)[0]) == theirs("-s 21 -v 2 -q")


@pytest.mark.parametrize("labels, folds", [("1122", 3), ("2121", 2), ("112233", 3), ("3121323", 4)])
def test_the_ties_of_a_fold_go_by_the_shuffled_rows(labels, folds):
    """No held row has a feature that training saw, so all its scores are 0."""
    write("data", "".join(f"{label} {k}:1\n" for k, label in enumerate(labels, 1)))
    said = sps("liblinear", "train", "-s", 0, "-v", folds, "data").out
    assert float(NUMBER.findall(said)[0]) == pytest.approx(theirs(f"-s 0 -v {folds} -q"), rel=1e-5)


@pytest.mark.parametrize("labels", [(7, 2, 7), (5, 2, 1)], ids=str)
@pytest.mark.parametrize("solver", [0, 2, 3, 5, 6])
def test_a_class_may_have_the_weight_0(solver, labels):
    wine(labels)
    flags = f"-s {solver} -w2 0 -B 1 -e 1e-7 -q"
    liblinear.save_model("theirs", theirs(flags))
    sps("liblinear", "train", *flags.split(), "data")
    (head, weights), (their_head, their_weights) = parts_of("data.model"), parts_of("theirs")
    assert head == their_head
    assert_allclose(weights, their_weights, atol=0.02 * abs(their_weights).max())
    assert "Accuracy" in sps("liblinear", "train", "-v", 2, *flags.split(), "data").out


@pytest.mark.parametrize("bias, weights", [(-1, 3), (1, 4)])
def test_an_index_with_the_value_0_counts_as_a_feature(bias, weights):
    write("data", "1 1:1 3:0\n-1 1:-1 3:0.0\n1 1:2\n")
    said = sps("liblinear", "train", "-s", 5, "-B", bias, "data").out
    head, found = parts_of("data.model")
    assert "nr_feature 3" in head and len(found) == weights + 1 and f"/{weights}\n" in said
    assert found[0] > 0 and not found[1:3].any()

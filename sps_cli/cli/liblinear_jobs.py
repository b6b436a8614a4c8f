"""`sps liblinear` around its workflows: the files and LIBLINEAR's lines of output."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sps_cli.cli import console
from sps_cli.cli.display import Display
from sps_cli.cli.loading import default_output, reporter_for
from sps_cli.cli.options import FILE
from sps_cli.data.dataset import Dataset
from sps_cli.data.storage import Growing
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_dataset
from sps_cli.model.files import load_model
from sps_cli.model.liblinear import format_liblinear, integer_labels, label_order, require_indices
from sps_cli.system.errors import InputError
from sps_cli.system.files import STANDARD, atomic_output, check_outputs
from sps_cli.system.resources import usable_threads
from sps_cli.values import LabelUse
from sps_cli.workflows.advice import after_training
from sps_cli.workflows.doubts import data_doubts
from sps_cli.workflows.liblinear.lines import training_lines
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.liblinear.scoring import InOrderScorer
from sps_cli.workflows.liblinear.training import train, unknown_weights
from sps_cli.workflows.liblinear.validation import Validation, answers, squared_correlation

FIELDS = {
    "-s": "number",
    "-c": "c",
    "-p": "p",
    "-n": "nu",
    "-e": "epsilon",
    "-B": "bias",
    "-R": "free_bias",
    "-m": "threads",
}
SEARCHABLE, SEARCH_FOLDS = (0, 2, 11), 5


def _output(path: str) -> tuple[str, Callable[[str], None]]:
    """With the way to print lines that keeps them out of it."""
    path = FILE.convert(path, None, None)
    return path, console.progress if path == STANDARD else console.say


def run_train(flags: dict[str, Any], weights: list[tuple[int, float]], files: list[str]) -> None:
    if "-C" in flags and "-s" not in flags:
        console.progress("Solver not specified. Using -s 2")
        flags["-s"] = 2
    if "-C" in flags and flags["-s"] not in SEARCHABLE:
        raise InputError("-C is only for -s 0, 2 and 11; `sps tune` takes every loss")
    if flags.get("-v", 2) < 2:
        raise InputError("-v needs 2 folds or more")
    parameters = Parameters(
        weights=tuple(weights), **{FIELDS[flag]: flags[flag] for flag in flags.keys() & FIELDS}
    )
    validates, settings = "-v" in flags or "-C" in flags, parameters.settings(1.0)
    output, say = _output(files[1] if len(files) > 1 else default_output(files[0], ".model"))
    check_outputs([None if validates else output], files[:1])
    with Display() as display:
        use: LabelUse = "classes" if settings.classifies else "numbers"
        reading = ReadOptions(use, format="libsvm", threads=usable_threads(settings.threads))
        data = read_dataset(files[:1], reading, reporter_for(display))
    data = data if settings.classifies else replace(data, codes=None, classes=[])  # a converted file has both
    require_indices(data.features)
    console.warn_of([*unknown_weights(data, parameters), *data_doubts(data, settings.classifies)])
    if validates:
        _validate(data, parameters, flags)
        return
    trained = train(data, parameters)
    with atomic_output(output) as file:
        file.writelines(format_liblinear(trained.model, False, parameters.solver.name, parameters.bias))
    for line in () if "-q" in flags else training_lines(trained, parameters):
        say(line)
    worst = max(trained.parts, key=lambda part: part.model.result["gap"])
    console.progress(f"proven gap: {worst.model.result['gap']:.2e}")
    console.warn_of(
        caution
        for caution in after_training(worst.model.result, worst.settings)
        if caution.code != "no_better_than_baseline"
    )


def _validate(data: Dataset, parameters: Parameters, flags: dict[str, Any]) -> None:
    folds, regression = flags.get("-v", SEARCH_FOLDS), "insensitive" in parameters.solver.loss
    validation = Validation(data, folds, reporter_for())
    if "-C" in flags:
        console.say(f"Doing parameter search with {folds}-fold cross validation.")
        best = validation.search(
            parameters,
            flags.get("-c"),
            flags.get("-p"),
            (lambda line: None) if "-q" in flags else console.say,
        )
        found = (
            f"Best p = {best.p:g}  CV MSE = {best.score:g}"
            if regression
            else f" CV accuracy = {100 * best.score:g}%"
        )
        console.say(f"Best C = {best.c:g} {found}")
    elif regression:
        predicted = validation.predictions(parameters)
        console.say(
            f"Cross Validation Mean squared error = {np.square(predicted - data.targets).mean():g}",
            "Cross Validation Squared correlation coefficient = "
            f"{squared_correlation(predicted, data.targets):g}",
        )
    else:
        console.say(
            "Cross Validation Accuracy = "
            f"{100 * np.mean(validation.predictions(parameters) == data.targets):g}%"
        )
    console.progress(f"proven gap: at most {validation.gap:.2e} in each fit")


def run_predict(files: list[str], with_probabilities: bool, quiet: bool) -> None:
    (data, model_path), (output, say) = files[:2], _output(files[2])
    check_outputs([output], files[:2])
    model = load_model(model_path)
    if model.multilabel:
        raise InputError(
            f"{model_path}: LIBLINEAR has no models with several labels a row; use `sps predict`"
        )
    labels, order = integer_labels(model.classes, "use `sps predict`"), label_order(model)
    if with_probabilities and model.problem["loss"] != "logistic":
        raise InputError(f"{model_path}: -b 1 needs a logistic model, of -s 0, 6 or 7")
    predicted, truth = Growing(np.float64), Growing(np.float64)
    with atomic_output(output) as file, Display(output != STANDARD) as display:
        if with_probabilities:
            file.write(" ".join(["labels", *(str(labels[k]) for k in order)]).encode() + b"\n")
        reading = ReadOptions("numbers", format="libsvm", threads=usable_threads(None))
        scorer = InOrderScorer(model, [data], reading, reporter_for(display))
        for block, scores in scorer:
            predicted.append(own := answers(model, scores))
            truth.append(block.targets)
            rows = (
                np.vstack([own, model.probabilities(scores)[order]]).T if with_probabilities else own[:, None]
            )
            line = b"%g" + b" %g" * len(order) + b"\n" if with_probabilities else b"%.17g\n"
            file.write(line * len(rows) % tuple(rows.ravel().tolist()))
        scorer.stream.finish()
        scorer.unseen()
    ours, theirs = predicted.array(), truth.array()
    if model.classes and not quiet:
        right = np.count_nonzero(ours == theirs)
        say(f"Accuracy = {right / len(ours) * 100:g}% ({right}/{len(ours)})")
    elif not quiet:
        say(f"Mean squared error = {np.square(ours - theirs).mean():g} (regression)")
        say(f"Squared correlation coefficient = {squared_correlation(ours, theirs):g} (regression)")

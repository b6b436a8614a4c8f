"""LIBLINEAR's model file.

After a header come the weights: a line for each index from 1 on, a column for each classifier, and a last
line for the bias. With two classes there is one column, and a positive score picks the first label.
A one-class model has no labels: it answers 1 where the score exceeds its rho.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.labels.spelling import class_positions, label_key, sort_classes
from sps_cli.model.linear import LinearModel, describe_problem
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError, quoted

LARGEST_INTEGER = 2**31 - 1  # LIBLINEAR keeps labels and indices in a C int
LINES_PER_CHUNK = 1 << 14
NO_BIAS = -1.0  # as the file says it
NUMBER_THEM = "pass --number-classes to write them as 0, 1, ... in sorted order"
# A solver has a loss here if that needs nothing that the file lacks.
LOSS_OF_SOLVER = {
    "L2R_L1LOSS_SVC_DUAL": "hinge",
    "L2R_L2LOSS_SVC": "squared-hinge",
    "L2R_L2LOSS_SVC_DUAL": "squared-hinge",
    "L1R_L2LOSS_SVC": "squared-hinge",
    "L2R_LR": "logistic",
    "L2R_LR_DUAL": "logistic",
    "L1R_LR": "logistic",
    "L2R_L1LOSS_SVR_DUAL": None,
    "L2R_L2LOSS_SVR": None,
    "L2R_L2LOSS_SVR_DUAL": None,
    "MCSVM_CS": None,
    "ONECLASS_SVM": None,
}
# What an exported model claims. Any other loss passes for the plainest of its kind.
SOLVER_OF_LOSS = {
    "squared-hinge": "L2R_L2LOSS_SVC",
    "logistic": "L2R_LR",
    "crammer-singer": "MCSVM_CS",
    "one-class": "ONECLASS_SVM",
    "squared": "L2R_L2LOSS_SVR",
    "squared-epsilon-insensitive": "L2R_L2LOSS_SVR",
}


class _FileContent(NamedTuple):
    labels: list[str]  # in the file's order; a regression has none
    features: int
    bias: float
    rho: float
    weights: Floats  # a row for each classifier, which ends with the bias's weight if there is one


def _read_content(solver: str, fields: dict[str, list[str]], body: bytes) -> _FileContent:
    """Raises a KeyError, an IndexError or a ValueError for a damaged file."""
    rho = 0.0
    if "SVR" in solver:
        labels = []
    elif solver == "ONECLASS_SVM":
        labels = ["1", "-1"]
        rho = float(fields["rho"][0])
    else:
        labels = [str(int(label)) for label in fields["label"]]
    features = int(fields["nr_feature"][0])
    bias = float(fields["bias"][0])
    lines = features + 1 if bias >= 0 else features
    columns = len(labels) if len(labels) > 2 or solver == "MCSVM_CS" else 1
    weights = np.array(body.split(), np.float64).reshape(lines, columns).T
    whole = features >= 0 and (not body or body.endswith(b"\n"))
    finite = np.isfinite(weights).all() and np.isfinite([bias, rho]).all()
    if not (whole and finite and len(set(labels)) == len(labels)):
        raise ValueError
    return _FileContent(labels, features, bias, rho, weights)


def parse_liblinear(text: bytes, name: str) -> LinearModel:
    head, has_weights, body = text.replace(b"\r\n", b"\n").partition(b"\nw\n")
    fields = {
        words[0]: words[1:]
        for line in head.decode("ascii", "replace").splitlines()
        if (words := line.split())
    }
    solver = " ".join(fields.get("solver_type", ()))
    if solver not in LOSS_OF_SOLVER:
        raise InputError(f"{name}: sps cannot use LIBLINEAR models of the solver {quoted(solver)}")
    damaged = InputError(f"{name}: the LIBLINEAR model is damaged or truncated")
    if not has_weights:
        raise damaged
    try:
        content = _read_content(solver, fields, body)
    except (KeyError, IndexError, ValueError):
        raise damaged from None
    if len(content.labels) == 1:
        raise InputError(f"{name}: the LIBLINEAR model has only one class")
    return _model_of(content, LOSS_OF_SOLVER[solver])


def _model_of(content: _FileContent, loss: str | None) -> LinearModel:
    """Sorts the classes, and remembers the file's order, by which LIBLINEAR decides ties."""
    labels, features, bias, rho, weights = content
    classes = sort_classes(labels)
    order = class_positions(labels, classes).tolist()
    if len(labels) == 2:
        weights = weights[:1] * _sign_of_first_label(order)
        order = order[::-1]
    elif labels:
        weights = weights[np.argsort(order)]
    return LinearModel(
        classes,
        np.arange(1, features + 1, dtype=np.uint64),
        np.ascontiguousarray(weights[:, :features]),
        weights[:, features] * bias if bias >= 0 else np.zeros(len(weights)) - rho,
        describe_problem(loss, bias=max(bias, 0.0)),
        {},
        tie_order=None if order == sorted(order) else order,
    )


def _sign_of_first_label(order: list[int]) -> int:
    """Of two classes, a positive score picks our second, and the file's first."""
    return 1 if order[0] else -1


def integer_labels(classes: list[str], remedy: str = NUMBER_THEM) -> list[int]:
    keys = [label_key(label) for label in classes]
    for label, (is_word, number, _) in zip(classes, keys, strict=True):
        if is_word or number != int(number) or abs(number) > LARGEST_INTEGER:
            raise InputError(
                f"LIBLINEAR's labels are 32-bit integers, and {quoted(label)} is not one; {remedy}"
            )
    if len(set(keys)) < len(set(classes)):
        raise InputError(
            f"LIBLINEAR's labels are integers, and two of the classes are the same one; {remedy}"
        )
    return [int(number) for _, number, _ in keys]


def label_order(model: LinearModel) -> list[int]:
    """Returns the places of the classes, as the file lists them."""
    order = model.tie_order or list(range(len(model.classes)))
    return order[::-1] if len(order) == 2 else order  # a score of 0 goes to the second label


def in_label_order(model: LinearModel, order: list[int]) -> LinearModel:
    """Returns the same model, with ties decided as in a file that lists its classes so."""
    return replace(model, tie_order=order[::-1] if len(order) == 2 else order)


def require_indices(features: Array, last_index: int) -> None:
    has_zero = len(features) and features[0] == 0
    if has_zero or last_index >= LARGEST_INTEGER:
        index = 0 if has_zero else last_index
        raise InputError(f"LIBLINEAR's indices run from 1 to 2^31 - 2, and there is the index {index}")


def _solver_of(model: LinearModel) -> str:
    loss = model.problem["loss"]
    if loss == "multinomial" and len(model.classes) == 2:
        loss = "logistic"
    return SOLVER_OF_LOSS.get(loss, "L2R_L1LOSS_SVC_DUAL" if model.classes else "L2R_L1LOSS_SVR_DUAL")


def format_liblinear(
    model: LinearModel,
    number_classes: bool = False,
    solver: str | None = None,
    bias: float | None = None,
    last_index: int = 0,
) -> Iterator[bytes]:
    """Yields the file in chunks, and raises, if it will, before the first.

    A threshold goes into the intercept. There are weights up to `last_index` at least.
    """
    if model.multilabel:
        raise InputError("LIBLINEAR has no models with several labels a row")
    places = class_positions(model.classes, sort_classes(model.classes, verbatim=True))
    labels = places.tolist() if number_classes else integer_labels(model.classes)
    width = max(int(model.features.max(initial=0)), last_index)
    require_indices(model.features, width)
    order = label_order(model)
    solver = solver or _solver_of(model)
    offsets = model.intercept - model.threshold
    one_class = solver == "ONECLASS_SVM"
    if one_class:
        bias = NO_BIAS
    elif bias is None:
        bias = 1.0 if offsets.any() else NO_BIAS
    weights = _in_file_order(np.column_stack([model.coef, offsets / (bias or 1.0)]), order, solver)

    header = [f"solver_type {solver}", f"nr_class {len(labels) or 2}"]
    if labels and not one_class:
        header.append("label " + " ".join(str(labels[k]) for k in order))
    header += [f"nr_feature {width}", f"bias {bias:.17g}"]
    if one_class:
        header.append(f"rho {-offsets[0]:.17g}")
    yield "\n".join([*header, "w", ""]).encode()
    indices = np.append(model.features.astype(np.int64), width + 1)
    yield from _weight_lines(indices, weights, line_count=width + 1 if bias >= 0 else width)


def _in_file_order(weights: Floats, order: list[int], solver: str) -> Floats:
    """Returns a row of weights for each column of the file."""
    if len(order) == 2:
        weights = weights * _sign_of_first_label(order)
        if solver == "MCSVM_CS":  # it has a column for each class, even of two
            weights = np.vstack([weights / 2, -weights / 2])
    elif order:
        weights = weights[order]
    return weights + 0.0  # which turns -0 into 0


def _weight_lines(indices: Array, weights: Floats, line_count: int) -> Iterator[bytes]:
    """Yields a line for each index from 1 on, with zeros for those that the model lacks."""
    for start in range(1, line_count + 1, LINES_PER_CHUNK):
        stop = min(start + LINES_PER_CHUNK, line_count + 1)
        first, last = np.searchsorted(indices, [start, stop])
        lines = ["0 " * len(weights)] * (stop - start)
        columns = weights[:, first:last].T.tolist()
        for index, numbers in zip(indices[first:last].tolist(), columns, strict=True):
            lines[index - start] = "".join(f"{number:.17g} " for number in numbers)
        yield ("\n".join(lines) + "\n").encode()

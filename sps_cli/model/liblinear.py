"""LIBLINEAR's model file.

After a header come the weights: a line for each index from 1 on, a column for each classifier, and a last
line for the bias. With two classes there is one column, and a positive score picks the first label.
A one-class model has no labels: it answers 1 where the score exceeds its rho.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sps_cli.data.labels.spelling import class_positions, label_key, sort_classes
from sps_cli.model.linear import LinearModel, describe_problem
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, quoted

LARGEST_INTEGER = 2**31 - 1
LINES_PER_CHUNK = 1 << 14
NUMBER_THEM = "pass --number-classes to write them as 0, 1, ... in sorted order"
# Those whose loss needs nothing that the file lacks.
LOSS_OF_SOLVER = {
    "L2R_L1LOSS_SVC_DUAL": "hinge",
    **dict.fromkeys(("L2R_L2LOSS_SVC", "L2R_L2LOSS_SVC_DUAL", "L1R_L2LOSS_SVC"), "squared-hinge"),
    **dict.fromkeys(("L2R_LR", "L2R_LR_DUAL", "L1R_LR"), "logistic"),
    **dict.fromkeys(
        ("L2R_L1LOSS_SVR_DUAL", "L2R_L2LOSS_SVR", "L2R_L2LOSS_SVR_DUAL", "MCSVM_CS", "ONECLASS_SVM")
    ),
}
# What an exported model claims. Any other loss passes for the plainest of its kind.
SOLVER_OF_LOSS = {
    "squared-hinge": "L2R_L2LOSS_SVC",
    "logistic": "L2R_LR",
    "crammer-singer": "MCSVM_CS",
    "one-class": "ONECLASS_SVM",
    **dict.fromkeys(("squared", "squared-epsilon-insensitive"), "L2R_L2LOSS_SVR"),
}


def parse_liblinear(text: bytes, name: str) -> LinearModel:
    head, found, body = text.replace(b"\r\n", b"\n").partition(b"\nw\n")
    fields = {
        words[0]: words[1:]
        for line in head.decode("ascii", "replace").splitlines()
        if (words := line.split())
    }
    solver = " ".join(fields.get("solver_type", ()))
    if solver not in LOSS_OF_SOLVER:
        raise InputError(f"{name}: sps cannot use LIBLINEAR models of the solver {quoted(solver)}")
    try:
        one_class = solver == "ONECLASS_SVM"
        written = [] if "SVR" in solver else ["1", "-1"] if one_class else fields["label"]
        labels, rho = [str(int(label)) for label in written], float(fields["rho"][0]) if one_class else 0.0
        features, bias = int(fields["nr_feature"][0]), float(fields["bias"][0])
        columns = len(labels) if len(labels) > 2 or solver == "MCSVM_CS" else 1
        weights = np.array(body.split(), np.float64).reshape(features + (bias >= 0), columns).T
        whole = found and features >= 0 and (not body or body.endswith(b"\n"))
        if not (
            whole
            and np.isfinite(weights).all()
            and np.isfinite([bias, rho]).all()
            and len(set(labels)) == len(labels)
        ):
            raise ValueError
    except (KeyError, IndexError, ValueError):
        raise InputError(f"{name}: the LIBLINEAR model is damaged or truncated") from None
    if len(labels) == 1:
        raise InputError(f"{name}: the LIBLINEAR model has only one class")
    classes = sort_classes(labels)
    order = class_positions(labels, classes).tolist()
    if len(labels) == 2:
        weights, order = weights[:1] * (1 if order[0] else -1), order[::-1]
    elif labels:
        weights = weights[np.argsort(order)]
    return LinearModel(
        classes,
        np.arange(1, features + 1, dtype=np.uint64),
        np.ascontiguousarray(weights[:, :features]),
        weights[:, features] * bias if bias >= 0 else np.zeros(len(weights)) - rho,
        describe_problem(LOSS_OF_SOLVER[solver], bias=max(bias, 0.0)),
        {},
        tie_order=None if order == sorted(order) else order,
    )


def integer_labels(classes: list[str], remedy: str = NUMBER_THEM) -> list[int]:
    keys = [label_key(label) for label in classes]
    for label, (is_word, number, _) in zip(classes, keys, strict=True):
        if is_word or number != int(number) or abs(number) > LARGEST_INTEGER:
            raise InputError(
                f"LIBLINEAR's labels are 32-bit integers, and {quoted(label)} is not one; {remedy}"
            )
    return [int(number) for _, number, _ in keys]


def label_order(model: LinearModel) -> list[int]:
    """The places of the classes, as the file lists them."""
    order = model.tie_order or list(range(len(model.classes)))
    return order[::-1] if len(order) == 2 else order  # a score of 0 goes to the second label


def in_label_order(model: LinearModel, order: list[int]) -> LinearModel:
    """The same model, with ties decided as in a file that lists its classes so."""
    return replace(model, tie_order=order[::-1] if len(order) == 2 else order)


def require_indices(features: Array) -> None:
    if len(features) and not 1 <= features[0] <= features[-1] < LARGEST_INTEGER:
        index = features[-1] if features[0] else 0
        raise InputError(f"LIBLINEAR's indices run from 1 to 2^31 - 2, and there is the index {index}")


def _solver_of(model: LinearModel) -> str:
    loss = (
        "logistic"
        if model.problem["loss"] == "multinomial" and len(model.classes) == 2
        else model.problem["loss"]
    )
    return SOLVER_OF_LOSS.get(loss, "L2R_L1LOSS_SVC_DUAL" if model.classes else "L2R_L1LOSS_SVR_DUAL")


def format_liblinear(
    model: LinearModel, number_classes: bool = False, solver: str | None = None, bias: float | None = None
) -> Iterator[bytes]:
    """Raises, if it will, before the first chunk. A threshold goes into the intercept."""
    if model.multilabel:
        raise InputError("LIBLINEAR has no models with several labels a row")
    places = class_positions(model.classes, sort_classes(model.classes))
    labels = places.tolist() if number_classes else integer_labels(model.classes)
    require_indices(model.features)
    order, solver, offsets = (
        label_order(model),
        solver or _solver_of(model),
        model.intercept - model.threshold,
    )
    one_class, width = solver == "ONECLASS_SVM", int(model.features.max(initial=0))
    bias = -1.0 if one_class else (1.0 if offsets.any() else -1.0) if bias is None else bias
    weights = np.column_stack([model.coef, offsets / (bias or 1.0)])
    if len(labels) == 2:
        weights = weights * (1 if order[0] else -1)
        weights = np.vstack([weights / 2, -weights / 2]) if solver == "MCSVM_CS" else weights
    elif labels:
        weights = weights[order]
    header = [f"solver_type {solver}", f"nr_class {len(labels) or 2}"]
    header += ["label " + " ".join(str(labels[k]) for k in order)] if labels and not one_class else []
    header += [f"nr_feature {width}", f"bias {bias:.17g}", *[f"rho {-offsets[0]:.17g}"] * one_class]
    yield "\n".join([*header, "w", ""]).encode()
    indices, weights = np.append(model.features.astype(np.int64), width + 1), weights + 0.0
    end = width + 1 + (bias >= 0)
    for start in range(1, end, LINES_PER_CHUNK):
        stop = min(start + LINES_PER_CHUNK, end)
        first, last = np.searchsorted(indices, [start, stop])
        lines = ["0 " * len(weights)] * (stop - start)
        for index, numbers in zip(
            indices[first:last].tolist(), weights[:, first:last].T.tolist(), strict=True
        ):
            lines[index - start] = "".join(f"{number:.17g} " for number in numbers)
        yield ("\n".join(lines) + "\n").encode()

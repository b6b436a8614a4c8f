"""LIBLINEAR's model file.

After a header come the weights: a line for each index from 1 on, a column for each classifier, and a last
line for the bias. With two classes there is one column, and a positive score picks the first label.
"""

from collections.abc import Iterator

import numpy as np

from sps_cli.data.labels import class_positions, label_key, sort_classes
from sps_cli.model.linear import LinearModel, describe_problem
from sps_cli.system.errors import InputError, quoted

LARGEST_INTEGER = 2**31 - 1
LINES_PER_CHUNK = 1 << 14
# The first solver named for a loss is the one that an exported model claims.
LOSS_OF_SOLVER = {
    "L2R_L1LOSS_SVC_DUAL": "hinge",
    **dict.fromkeys(("L2R_L2LOSS_SVC", "L2R_L2LOSS_SVC_DUAL", "L1R_L2LOSS_SVC"), "squared-hinge"),
    **dict.fromkeys(("L2R_LR", "L2R_LR_DUAL", "L1R_LR"), "logistic"),
    **dict.fromkeys(("L2R_L1LOSS_SVR_DUAL", "L2R_L2LOSS_SVR", "L2R_L2LOSS_SVR_DUAL", "MCSVM_CS")),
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
        labels = [] if "SVR" in solver else [str(int(label)) for label in fields["label"]]
        features, bias = int(fields["nr_feature"][0]), float(fields["bias"][0])
        columns = len(labels) if len(labels) > 2 or solver == "MCSVM_CS" else 1
        weights = np.array(body.split(), np.float64).reshape(features + (bias >= 0), columns).T
        whole = found and features >= 0 and (not body or body.endswith(b"\n"))
        if not (
            whole and np.isfinite(weights).all() and np.isfinite(bias) and len(set(labels)) == len(labels)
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
        weights[:, features] * bias if bias >= 0 else np.zeros(len(weights)),
        describe_problem(LOSS_OF_SOLVER[solver], bias=max(bias, 0.0)),
        {},
        tie_order=None if order == sorted(order) else order,
    )


def _integer_labels(model: LinearModel) -> list[int]:
    keys = [label_key(label) for label in model.classes]
    for label, (is_word, number, _) in zip(model.classes, keys, strict=True):
        if is_word or number != int(number) or abs(number) > LARGEST_INTEGER:
            raise InputError(
                f"LIBLINEAR's labels are 32-bit integers, and {quoted(label)} is not one; "
                "pass --number-classes to write them as 0, 1, ... in sorted order"
            )
    return [int(number) for _, number, _ in keys]


def format_liblinear(model: LinearModel, number_classes: bool) -> Iterator[bytes]:
    """Raises, if it will, before the first chunk."""
    places = class_positions(model.classes, sort_classes(model.classes))
    labels = places.tolist() if number_classes else _integer_labels(model)
    if len(model.features) and not 1 <= model.features[0] <= model.features[-1] < LARGEST_INTEGER:
        index = model.features[-1] if model.features[0] else 0
        raise InputError(f"LIBLINEAR's indices run from 1 to 2^31 - 2, and the model has the index {index}")
    order = model.tie_order or list(range(len(labels)))
    weights = np.column_stack([model.coef, model.intercept])
    if len(labels) == 2:  # a score of 0 goes to the second label
        weights, order = weights * (-1 if order[0] else 1), order[::-1]
    elif labels:
        weights = weights[order]
    fallback = "L2R_L1LOSS_SVC_DUAL" if labels else "L2R_L1LOSS_SVR_DUAL"
    loss, width, biased = model.problem["loss"], int(model.features.max(initial=0)), model.intercept.any()
    solver = next((name for name, its in LOSS_OF_SOLVER.items() if loss and its == loss), fallback)
    header = [f"solver_type {solver}", f"nr_class {len(labels) or 2}"]
    header += ["label " + " ".join(str(labels[k]) for k in order)] if labels else []
    yield "\n".join([*header, f"nr_feature {width}", f"bias {1 if biased else -1}", "w", ""]).encode()
    indices = np.append(model.features.astype(np.int64), width + 1)
    end = width + 1 + bool(biased)
    for start in range(1, end, LINES_PER_CHUNK):
        stop = min(start + LINES_PER_CHUNK, end)
        first, last = np.searchsorted(indices, [start, stop])
        lines = ["0 " * len(weights)] * (stop - start)
        for index, numbers in zip(
            indices[first:last].tolist(), weights[:, first:last].T.tolist(), strict=True
        ):
            lines[index - start] = "".join(f"{number!r} " for number in numbers)
        yield ("\n".join(lines) + "\n").encode()

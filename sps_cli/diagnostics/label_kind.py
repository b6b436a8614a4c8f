"""Whether labels that are all numbers are meant as classes, for a caller that has been told neither."""

import re

import numpy as np

from sps_cli.data.labels.given import GivenType
from sps_cli.data.labels.spelling import is_number
from sps_cli.data.labels.written import WrittenLabels
from sps_cli.diagnostics.labels import look_measured
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Team
from sps_cli.values import LabelUse

FEW_CLASSES = 10  # so many whole numbers are always classes
MOST_CLASSES = 1000  # more whole numbers never are
RARE = 3  # rows; a class that is meant has at least so many
RARE_SHARE = 0.1  # of the labels, which may be rare all the same
MOSTLY_NUMBERS = 0.9  # of the different labels; the others are then missing values or typos
_NAMES_CLASSES = re.compile(r"(?i)label|class|categor|cluster|intent|topic|digit|type|code|(?<![a-z])id\b")


def kind_of_numbers(values: Floats, counts: Floats, name: str | None) -> LabelUse:
    """`values` are the different labels in ascending order, and `name` is that of a table's column."""
    if len(values) <= 2:
        return "classes"
    if (values != np.rint(values)).any() or len(values) > MOST_CLASSES:
        return "numbers"
    is_numbering = abs(values[0]) <= 1 and values[-1] - values[0] + 1 == len(values)
    if len(values) <= FEW_CLASSES:
        # In a few rows, any measurements are few.
        return "numbers" if counts.max() < RARE and not is_numbering else "classes"
    if name and _NAMES_CLASSES.search(name):
        return "classes"
    is_a_table_of_measurements = name is not None and not name.isdecimal()
    if is_a_table_of_measurements or np.mean(counts < RARE) > RARE_SHARE or not is_numbering:
        return "numbers"
    return "numbers" if look_measured([f"{value:.0f}" for value in values], counts) else "classes"


def kind_of_written(labels: WrittenLabels, given: GivenType, name: str | None, team: Team) -> LabelUse:
    classes = labels.classes
    if classes is None or given.kind == "duration":
        return "numbers"
    if any(team.gather(bool(labels.number_fault or not np.isfinite(labels.numbers).all()))):
        # A few words among measurements must be refused as such, and not make classes of them all.
        numeric = np.array(list(map(is_number, classes.classes)))
        has_many_numbers = numeric.sum() > FEW_CLASSES and numeric.mean() >= MOSTLY_NUMBERS
        has_many_numbers |= classes.are_measurements()
        has_amounts = (
            np.isfinite(labels.numbers).any() and not numeric.any() and len(numeric) > 2 * FEW_CLASSES
        )
        are_classes = given.is_verbatim or name and _NAMES_CLASSES.search(name)
        return (
            "numbers"
            if (has_many_numbers or any(team.gather(has_amounts))) and not are_classes
            else "classes"
        )
    values = np.full(len(classes.classes), -np.inf)
    values[classes.codes] = labels.numbers
    values = np.max(team.gather(values), axis=0)
    is_declared_as_text = given.is_verbatim and all(map(str.isdecimal, classes.classes))
    if is_declared_as_text or given.kind == "boolean":
        return "classes"
    order = np.argsort(values)
    return kind_of_numbers(values[order], classes.totals()[order], name)

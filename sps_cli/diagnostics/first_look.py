"""Advice on data for which no options have been chosen yet."""

from sps_cli.data.labels.spelling import REGRESSION_ADVICE
from sps_cli.data.labels.written import WrittenLabels
from sps_cli.diagnostics.labels import look_measured
from sps_cli.system.arrays import Floats
from sps_cli.values import LabelUse

WIDE_SPREAD = 100  # between columns' magnitudes: from here on the penalty treats them very unequally
LARGE_VALUE = 1e4
UNEQUAL = 10  # the largest class over the smallest


def likely_use(labels: WrittenLabels) -> LabelUse:
    if labels.sets:
        return "sets"
    classes = labels.classes
    if classes is None or classes.are_measurements() or look_measured(classes.classes, classes.totals()):
        return "numbers"
    return "classes"


def first_advice(labels: WrittenLabels, peaks: Floats) -> list[str]:
    """`peaks` are the largest magnitudes of the columns that are not empty."""
    advice = []
    if len(peaks) and _need_scaling(peaks):
        advice.append(
            f"columns peak between {peaks.min():.3g} and {peaks.max():.3g}; try --preset auto or --scale"
        )
    if likely_use(labels) == "numbers":
        advice.append(f"the labels look like measurements; {REGRESSION_ADVICE}")
    elif labels.classes:
        counts = labels.classes.totals()
        if len(counts) == 1:
            advice.append("there is only one class, and training needs two")
        elif counts.max() > UNEQUAL * counts.min():
            advice.append("the classes are very unequal in size; try --class-weight balanced")
    return advice


def _need_scaling(peaks: Floats) -> bool:
    return bool(peaks.max() / WIDE_SPREAD >= peaks.min() or not 1 / LARGE_VALUE < peaks.max() < LARGE_VALUE)

"""The options of `tune`, and the path of penalties that they ask for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sps_cli.data.labels.kinds import Numbers
from sps_cli.formulation.formulation import Formulation
from sps_cli.settings import Settings
from sps_cli.system.errors import InputError
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.values import (
    CLASS_METRICS,
    MULTILABEL_METRICS,
    NUMBER_METRICS,
    POSITIVE,
    Choice,
    LabelUse,
    Range,
    SettingError,
    Valid,
)

WEAKEST = 100  # C times the mean squared length of a row, at the path's far end
L1_DECADES = 3  # below the l1 that leaves hardly a weight; further down, few weights are still 0
POINTS_PER_DECADE = 2
LARGEST_EXPONENT = 99  # of a penalty that the settings accept
LEAST_SLOPE = 1e-90  # keeps the path of l1 within those too
METRICS = {"classes": CLASS_METRICS, "sets": MULTILABEL_METRICS, "numbers": NUMBER_METRICS}
ENDS = ("l2_max", "l2_min", "l1_max", "l1_min")
SEARCH_OPTIONS: dict[str, Valid | None] = {
    "folds": Range(2, 2**31, "a whole number of 2 or more", whole=True),
    "metric": None,  # the valid ones depend on the labels
    **dict.fromkeys(ENDS, POSITIVE),
    "points": Range(1, 1000, "a whole number from 1 to 1000", whole=True),
    "search": Choice(("l2", "l1")),
}


@dataclass(frozen=True)
class Search:
    """Make it before reading the data. Without a `metric`, the first that suits the labels is taken."""

    settings: Settings
    labels: LabelUse
    folds: int = 5
    metric: str | None = None
    l2_max: float | None = None
    l2_min: float | None = None
    points: int | None = None
    search: str | None = None
    l1_max: float | None = None
    l1_min: float | None = None

    def __post_init__(self) -> None:
        for name, valid in SEARCH_OPTIONS.items():
            value = getattr(self, name)
            if valid and (value is not None or name == "folds"):
                valid.check(name, value)
        if self.labels not in METRICS:
            raise SettingError("{} one-class has no penalty to tune; train it with {}", "loss", "nu")
        if self.metric not in (None, *METRICS[self.labels]):
            template = (
                f"with {{}} {self.settings.loss}, {{}} must be one of {', '.join(METRICS[self.labels])}"
            )
            raise SettingError(template, "loss", "metric")
        self._refuse_other_penalties()

    def _refuse_other_penalties(self) -> None:
        settings = self.settings
        searched = self.penalty
        is_fixed = settings.l2 is not None if searched == "l2" else settings.l1 > 0
        if is_fixed or settings.c is not None:
            raise SettingError(
                f"tune chooses {searched}, so neither {{}} nor a {{}} may fix it; "
                "give {} and {} to set its range",
                searched if is_fixed else "c",
                "preset",
                f"{searched}_max",
                f"{searched}_min",
            )
        for name in ENDS:
            if getattr(self, name) and not name.startswith(searched):
                raise SettingError(f"tune searches one penalty, here {searched}, so {{}} has no place", name)

    @property
    def penalty(self) -> str:
        if self.search:
            return self.search
        return "l1" if self.l1_max or self.l1_min else "l2"

    @property
    def chosen_metric(self) -> str:
        return self.metric or METRICS[self.labels][0]

    def at(self, strength: float) -> Settings:
        if self.penalty == "l2":
            return replace(self.settings, l2=strength)
        return replace(self.settings, l2=self.settings.l2 or 0.0, l1=strength)

    def path(self, formulation: Formulation) -> list[float]:
        """Returns the strengths to try, which fall evenly in the logarithm."""
        largest, smallest = _l1_range(formulation) if self.penalty == "l1" else _l2_range(formulation)
        given_largest = self.l2_max or self.l1_max
        given_smallest = self.l2_min or self.l1_min
        largest = given_largest or max(largest, given_smallest or 0)
        smallest = given_smallest or min(smallest, largest)
        if smallest > largest:
            raise InputError(
                f"the path's smallest {self.penalty}, {smallest:g}, is above its largest, {largest:g}"
            )
        decades = math.log10(largest / smallest)
        points = self.points or 1 + math.ceil(POINTS_PER_DECADE * decades - 1e-9)
        return [float(f"{value:.6g}") for value in np.geomspace(largest, smallest, points)]


def _power_of_ten(exponent: int) -> float:
    return 10.0 ** min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)


def _l1_range(formulation: Formulation) -> tuple[float, float]:
    """It starts from the steepest slope of the loss at 0: a larger l1 keeps every weight there."""
    steepest = LEAST_SLOPE
    for classifier in range(formulation.classifiers):
        problem = formulation.problem(classifier, 1, Watch())
        slopes = problem.oracle.evaluate(np.zeros(problem.oracle.dimension)).cut.minus_gradient
        steepest = max(steepest, float(np.abs(slopes[: problem.regulariser.size]).max()))
    exponent = min(math.floor(math.log10(steepest)), LARGEST_EXPONENT)
    return _power_of_ten(exponent), _power_of_ten(exponent - L1_DECADES)


def _l2_range(formulation: Formulation) -> tuple[float, float]:
    """It runs from a penalty that outweighs the data to one that hardly matters."""
    threads = usable_threads(formulation.settings.threads)
    size = float(formulation.columns.row_squares(threads).mean()) or 1.0
    if isinstance(formulation.labels, Numbers):
        size /= formulation.loss.residual_per_multiplier(formulation.labels.baseline_error() or 1.0)
    largest = math.ceil(math.log10(size / 10))
    smallest = math.floor(math.log10(size / (2 * WEAKEST * formulation.rows)))
    return _power_of_ten(largest), _power_of_ten(smallest)

"""The options of `tune` and `path` that choose a falling sequence of penalties."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sps_cli.data.labels.kinds import Numbers
from sps_cli.formulation.formulation import Formulation
from sps_cli.settings import ONE_CLASS, Settings
from sps_cli.system.errors import InputError
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.values import POSITIVE, Choice, Range, SettingError, Valid
from sps_cli.workflows.orders import Multipliers

WEAKEST = 100  # C times the mean squared length of a row, at the path's far end
L1_DECADES = 3  # below the l1 that leaves hardly a weight; further down, few weights are still 0
POINTS_PER_DECADE = 2
LARGEST_EXPONENT = 99  # of a penalty that the settings accept
LEAST_SLOPE = 1e-90  # keeps the path of l1 within those too
ENDS = ("l2_max", "l2_min", "l1_max", "l1_min")
PENALTY_OPTIONS: dict[str, Valid] = {
    **dict.fromkeys(ENDS, POSITIVE),
    "points": Range(1, 1000, "a whole number from 1 to 1000", whole=True),
    "search": Choice(("l2", "l1")),
}


@dataclass(frozen=True)
class Penalties:
    """Make it before reading the data. Each command has a subclass."""

    command: ClassVar[str]
    usual_penalty: ClassVar[str]

    settings: Settings
    search: str | None = None
    points: int | None = None
    l2_max: float | None = None
    l2_min: float | None = None
    l1_max: float | None = None
    l1_min: float | None = None

    def __post_init__(self) -> None:
        for name, valid in PENALTY_OPTIONS.items():
            if getattr(self, name) is not None:
                valid.check(name, getattr(self, name))
        if self.settings.loss == ONE_CLASS:
            raise SettingError("{} one-class has no penalty to tune; train it with {}", "loss", "nu")
        self._refuse_other_penalties()

    def _refuse_other_penalties(self) -> None:
        settings = self.settings
        searched = self.penalty
        is_fixed = settings.l2 is not None if searched == "l2" else settings.l1 > 0
        if is_fixed or settings.c is not None:
            raise SettingError(
                f"{self.command} chooses {searched}, so neither {{}} nor a {{}} may fix it; "
                "give {} and {} to set its range",
                searched if is_fixed else "c",
                "preset",
                f"{searched}_max",
                f"{searched}_min",
            )
        for name in ENDS:
            if getattr(self, name) and not name.startswith(searched):
                template = f"{self.command} searches one penalty, here {searched}, so {{}} has no place"
                raise SettingError(template, name)

    @property
    def penalty(self) -> str:
        """It is the one that is named, or else the other than the usual one if an end of that is given."""
        other = "l1" if self.usual_penalty == "l2" else "l2"
        has_end = getattr(self, f"{other}_max") or getattr(self, f"{other}_min")
        return self.search or (other if has_end else self.usual_penalty)

    def at(self, strength: float) -> Settings:
        if self.penalty == "l2":
            return replace(self.settings, l2=strength)
        return replace(self.settings, l2=self.settings.l2 or 0.0, l1=strength)

    def between(self, largest: float, smallest: float, points: int | None = None) -> list[float]:
        """Returns strengths that fall evenly in the logarithm. The options replace these ends and points."""
        given_largest = self.l2_max or self.l1_max
        given_smallest = self.l2_min or self.l1_min
        largest = given_largest or max(largest, given_smallest or 0)
        smallest = given_smallest or min(smallest, largest)
        if smallest > largest:
            raise InputError(
                f"the path's smallest {self.penalty}, {smallest:g}, is above its largest, {largest:g}"
            )
        decades = math.log10(largest / smallest)
        count = self.points or points or 1 + math.ceil(POINTS_PER_DECADE * decades - 1e-9)
        given = (given_largest, given_smallest)  # these keep all their digits
        strengths = np.geomspace(largest, smallest, count).tolist()
        return [value if value in given else float(f"{value:.6g}") for value in strengths]


def on_grid(places: Iterable[int]) -> list[float]:
    """Returns the strengths at these places of the usual grid, on which 0 stands for 1."""
    exponents = (place / POINTS_PER_DECADE for place in places)
    return [float(f"{10**exponent:.6g}") for exponent in exponents if abs(exponent) <= LARGEST_EXPONENT]


def _power_of_ten(exponent: int) -> float:
    return 10.0 ** min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)


def steepest_slope(formulation: Formulation, multipliers: Multipliers | None = None) -> float:
    """Returns the largest slope of any classifier's loss along a weight. A larger l1 keeps every weight at 0.

    It is taken at these multipliers, or else at scores of 0.
    """
    steepest = LEAST_SLOPE
    threads = usable_threads(formulation.settings.threads)
    for classifier in range(formulation.classifiers):
        problem = formulation.problem(classifier, threads, Watch())
        oracle = problem.oracle
        own = (multipliers or {}).get(classifier)
        cut = oracle.evaluate(np.zeros(oracle.dimension)).cut if own is None else oracle.cut_of(own)
        steepest = max(steepest, float(np.abs(cut.minus_gradient[: problem.regulariser.size]).max()))
    return min(steepest, 10.0**LARGEST_EXPONENT)


def l1_range(formulation: Formulation) -> tuple[float, float]:
    """It starts from the power of ten below the steepest slope at 0."""
    exponent = math.floor(math.log10(steepest_slope(formulation)))
    return _power_of_ten(exponent), _power_of_ten(exponent - L1_DECADES)


def _row_size(formulation: Formulation, centred: bool) -> float:
    """Returns the rows' mean squared length in the unit of l2. Beside an intercept it may be `centred`."""
    columns = formulation.columns
    if centred and formulation.settings.intercept:
        from sps_cli.data.spreads import spreads_of

        spreads = spreads_of(formulation.data).standard_deviations
        size = float(np.square(spreads * columns.factors[: len(spreads)]).sum()) or 1.0
    else:
        size = float(columns.row_squares(usable_threads(formulation.settings.threads)).mean()) or 1.0
    if isinstance(formulation.labels, Numbers):
        size /= formulation.loss.residual_per_multiplier(formulation.labels.baseline_error() or 1.0)
    return size


def natural_l2(formulation: Formulation) -> float:
    """Returns the l2 at which C times the mean squared length of a row is 1."""
    return min(max(_row_size(formulation, centred=True) / (2 * formulation.rows), 1e-90), 1e90)


def l2_range(formulation: Formulation) -> tuple[float, float]:
    """It runs from a penalty that outweighs the data to one that hardly matters."""
    size = _row_size(formulation, centred=formulation.settings.standardise)
    largest = math.ceil(math.log10(size / 10))
    smallest = math.floor(math.log10(size / (2 * WEAKEST * formulation.rows)))
    return _power_of_ten(largest), _power_of_ten(smallest)

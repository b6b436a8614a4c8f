"""The kinds of value that an option may take, each with its check."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, Protocol

from sps_cli.system.errors import InputError, quoted

# The forms of a feasible set, by its name in problem/sets.py. R is a radius.
CONSTRAINTS = ("none", "ball:R", "box:LO:HI", "nonneg", "l1-ball:R", "simplex")
CONSTRAINT_FORMS = f"{', '.join(CONSTRAINTS[:-1])} or {CONSTRAINTS[-1]}"
# What `tune` may choose by. The first is its default.
CLASS_METRICS = ("accuracy", "balanced_accuracy", "f1", "auc", "mean_loss", "average_precision", "brier")
NUMBER_METRICS = ("mean_loss", "mae", "rmse", "r2")
RANKS = (1, 3, 5)  # for the precision at k
MULTILABEL_METRICS = (
    *("micro_f1", "macro_f1", *(f"precision_at_{k}" for k in RANKS)),
    *("f1", "auc", "mean_loss", "average_precision", "brier"),
)
# What a row's label is read as. "sets" are several classes a row.
LabelUse = Literal["classes", "sets", "numbers", "either", "none"]


class SettingError(InputError):
    """A wrong value of an option, or options that do not go together.

    The template has a {} for each name, so that the shell can show flags where Python shows keywords.
    """

    def __init__(self, template: str, *names: str, found: object = None) -> None:
        self.template = template
        self.names = names
        self.detail = "" if found is None else f", not {quoted(str(found))}"
        super().__init__(template.format(*names) + self.detail)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the finished message, since formatting it again could fail on braces in a value."""
        return InputError, (str(self),)


def flag_of(name: str) -> str:
    """Returns the shell's flag for a keyword of Python."""
    return "-c" if name == "c" else "--" + name.replace("_", "-")


class Valid(Protocol):
    """The values that an option may take."""

    def check(self, name: str, value: Any) -> Any:
        """Returns the value as it is kept, or raises a SettingError that names the option."""


class Range(NamedTuple):
    """The numbers from `low` to `high`, both included. `text` says that in an error."""

    low: float
    high: float
    text: str
    whole: bool = False

    def check(self, name: str, value: Any) -> Any:
        is_number = isinstance(value, Integral if self.whole else Real)
        if not (is_number and self.low <= value <= self.high):
            raise SettingError("{} must be " + self.text, name, found=value)
        return int(value) if self.whole else float(value)


class Choice(NamedTuple):
    """One of a few names."""

    names: tuple[str, ...]

    def check(self, name: str, value: Any) -> Any:
        if not (isinstance(value, str) and value in self.names):
            raise SettingError("{} must be one of " + ", ".join(self.names), name, found=value)
        return value


class Switch:
    """True or false."""

    def check(self, name: str, value: Any) -> bool:
        if value not in (True, False):
            raise SettingError("{} must be true or false", name, found=value)
        return bool(value)


class Parsed(NamedTuple):
    """The values that `parse` raises no error for. Unless it `converts`, a value is kept as it was given."""

    parse: Callable[[Any], Any]
    converts: bool = False

    def check(self, name: str, value: Any) -> Any:
        parsed = self.parse(value)
        return parsed if self.converts else value


# The product of any three numbers in this range is still a float.
_TINY = 1e-100
_HUGE = 1e100
_BELOW_ONE = math.nextafter(1, 0)

POSITIVE = Range(_TINY, _HUGE, "a positive number (1e-100 to 1e100)")
FINITE = Range(-_HUGE, _HUGE, "a finite number")
NOT_NEGATIVE = Range(0, _HUGE, "a finite number of 0 or more")
FRACTION = Range(_TINY, _BELOW_ONE, "between 0 and 1, both excluded")
UP_TO_ONE = Range(_TINY, 1, "above 0 and at most 1")
ABOVE_ONE = Range(math.nextafter(1, 2), _HUGE, "a finite number above 1")
COUNT = Range(0, 2**63 - 1, "a whole number of 0 or more", whole=True)
POSITIVE_COUNT = Range(1, 2**31, "a whole number of 1 or more", whole=True)
SWITCH = Switch()


def parse_width(value: Any) -> float | str:
    """Reads the width of the kink band."""
    if isinstance(value, str) and value == "auto":
        return value
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and 0 <= float(value) <= _HUGE:
            return float(value)
    raise SettingError("{} must be auto, or a finite width of 0 or more", "kink_band", found=value)


def parse_label(value: Any) -> str:
    """Returns a class as it is written in a file. Truth values are the classes 1 and 0."""
    if type(value).__name__ in ("bool", "bool_"):  # by name, as this module must not import NumPy
        return str(int(value))
    return str(value)


def parse_bounds(given: Any) -> dict[int | str, tuple[float, float]]:
    """Reads a mapping from a feature to (low, high), where None is an open side."""
    if not isinstance(given, Mapping):
        raise SettingError("{} must be a dict from a feature to (low, high)", "bounds", found=given)
    bounds = {}
    for feature, sides in given.items():
        try:
            bounds[feature] = _interval(sides)
        except (TypeError, ValueError):
            raise SettingError("{} need a low and a high number", "bounds", found={feature: sides}) from None
    return bounds


def _interval(sides: Any) -> tuple[float, float]:
    if isinstance(sides, str):  # two digits would pass for a pair
        raise TypeError
    low, high = sides
    low = -math.inf if low is None else float(low)
    high = math.inf if high is None else float(high)
    return low, high


class LinearText(NamedTuple):
    """Linear constraints before their features are known."""

    source: str
    lines: tuple[str, ...]


def parse_linear(given: Any) -> LinearText:
    """Takes linear constraints as one text or as a list of lines. They are read once the data is known."""
    if isinstance(given, LinearText):
        return given
    lines = given.splitlines() if isinstance(given, str) else given
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise SettingError("{} must be lines such as 'w1 - 2*w2 <= 0'", "linear", found=given)
    return LinearText("linear", tuple(lines))


def parse_constraint(text: str | None) -> tuple[str, tuple[float, ...]]:
    """Splits one of the `CONSTRAINTS` into the set's name and its numbers."""
    kind, *written = str(text or "none").split(":")
    numbers_wanted = {form.partition(":")[0]: form.count(":") for form in CONSTRAINTS}
    try:
        numbers = tuple(float(number) for number in written)
    except ValueError:
        numbers = None
    if numbers is None or len(numbers) != numbers_wanted.get(kind):
        raise SettingError("{} must be " + CONSTRAINT_FORMS, "constraint", found=text)
    if len(numbers) == 1 and not _TINY <= numbers[0] <= _HUGE:
        raise SettingError("{} needs a positive, finite radius", "constraint", found=text)
    if len(numbers) == 2:
        low, high = numbers
        if not (low <= high and low <= _HUGE and high >= -_HUGE):
            raise SettingError("{} needs a box with LO at most HI", "constraint", found=text)
    return kind, numbers


def parse_class_weights(given: str | Mapping[Any, float] | None) -> dict[str, float] | None:
    """Reads weights by label from a mapping or from `LABEL=WEIGHT,...`. For `balanced` it returns None."""
    if given is None or given == "balanced":
        return None
    with suppress(ValueError, TypeError, AttributeError):
        weights = _weights_by_label(given)
        if all(label and 0 <= weight <= _HUGE for label, weight in weights.items()):
            return weights
    raise SettingError(
        "{} must be balanced or LABEL=WEIGHT,... with weights of 0 or more", "class_weight", found=given
    )


def _weights_by_label(given: str | Mapping[Any, float]) -> dict[str, float]:
    if not isinstance(given, str):
        return {str(label): float(weight) for label, weight in given.items()}
    weights = {}
    for item in given.split(","):
        label, _, weight = item.rpartition("=" if "=" in item else ":")
        weights[label.strip()] = float(weight)
    return weights

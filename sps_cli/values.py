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
CLASS_METRICS = ("accuracy", "balanced_accuracy", "f1", "auc", "mean_loss")
NUMBER_METRICS = ("mean_loss", "mae", "rmse", "r2")
RANKS = (1, 3, 5)  # for the precision at k
MULTILABEL_METRICS = ("micro_f1", "macro_f1", *(f"precision_at_{k}" for k in RANKS), "f1", "auc", "mean_loss")
# What a row's label is read as. "sets" are several classes a row.
LabelUse = Literal["classes", "sets", "numbers", "either", "none"]


class SettingError(InputError):
    """The message has a {} for each option, so that the shell can show flags where Python shows keywords."""

    def __init__(self, template: str, *names: str, found: object = None) -> None:
        self.template, self.names = template, names
        self.detail = "" if found is None else f", not {quoted(str(found))}"
        super().__init__(template.format(*names) + self.detail)

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


def flag_of(name: str) -> str:
    return "-c" if name == "c" else "--" + name.replace("_", "-")


class Valid(Protocol):
    def check(self, name: str, value: Any) -> Any:
        """The value as it is kept, or a SettingError."""


class Range(NamedTuple):
    low: float
    high: float
    text: str
    whole: bool = False

    def check(self, name: str, value: Any) -> Any:
        if not (isinstance(value, Integral if self.whole else Real) and self.low <= value <= self.high):  # type: ignore[operator]
            raise SettingError("{} must be " + self.text, name, found=value)
        return int(value) if self.whole else float(value)  # type: ignore[call-overload]


class Choice(NamedTuple):
    names: tuple[str, ...]

    def check(self, name: str, value: Any) -> Any:
        if not (isinstance(value, str) and value in self.names):
            raise SettingError("{} must be one of " + ", ".join(self.names), name, found=value)
        return value


class Switch:
    def check(self, name: str, value: Any) -> bool:
        if value not in (True, False):
            raise SettingError("{} must be true or false", name, found=value)
        return bool(value)


class Parsed(NamedTuple):
    """`parse` raises the error. Unless it `converts`, the value is kept as it was given."""

    parse: Callable[[Any], Any]
    converts: bool = False

    def check(self, name: str, value: Any) -> Any:
        parsed = self.parse(value)
        return parsed if self.converts else value


_TINY, _HUGE, _BELOW_ONE = 1e-100, 1e100, math.nextafter(1, 0)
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
    if isinstance(value, str) and value == "auto":
        return value
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and 0 <= float(value) <= _HUGE:
            return float(value)
    raise SettingError("{} must be auto, or a finite width of 0 or more", "kink_band", found=value)


def parse_label(value: Any) -> str:
    """Python's truth values are the classes 1 and 0."""
    return str(int(value)) if type(value).__name__ in ("bool", "bool_") else str(value)


def parse_bounds(given: Any) -> dict[int | str, tuple[float, float]]:
    """From a feature to (low, high), where None is an open side."""
    if not isinstance(given, Mapping):
        raise SettingError("{} must be a dict from a feature to (low, high)", "bounds", found=given)
    bounds = {}
    for feature, sides in given.items():
        try:
            low, high = None if isinstance(sides, str) else sides  # type: ignore[misc]
            bounds[feature] = (
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
        except (TypeError, ValueError):
            raise SettingError("{} need a low and a high number", "bounds", found={feature: sides}) from None
    return bounds


class LinearText(NamedTuple):
    """Linear constraints before their features are known."""

    source: str
    lines: tuple[str, ...]


def parse_linear(given: Any) -> LinearText:
    if isinstance(given, LinearText):
        return given
    lines = given.splitlines() if isinstance(given, str) else given
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise SettingError("{} must be lines such as 'w1 - 2*w2 <= 0'", "linear", found=given)
    return LinearText("linear", tuple(lines))


def parse_constraint(text: str | None) -> tuple[str, tuple[float, ...]]:
    kind, *rest = str(text or "none").split(":")
    try:
        numbers = tuple(float(number) for number in rest)
    except ValueError:
        numbers = (math.nan,) * 3
    if len(numbers) != {form.partition(":")[0]: form.count(":") for form in CONSTRAINTS}.get(kind):
        raise SettingError("{} must be " + CONSTRAINT_FORMS, "constraint", found=text)
    if len(numbers) == 1 and not _TINY <= numbers[0] <= _HUGE:
        raise SettingError("{} needs a positive, finite radius", "constraint", found=text)
    if len(numbers) == 2 and not (numbers[0] <= min(numbers[1], _HUGE) and numbers[1] >= -_HUGE):
        raise SettingError("{} needs a box with LO at most HI", "constraint", found=text)
    return kind, numbers


def parse_class_weights(given: str | Mapping[Any, float] | None) -> dict[str, float] | None:
    """Weights by label, from a mapping or from `LABEL=WEIGHT,...`. None for no weights and for `balanced`."""
    if given is None or given == "balanced":
        return None
    try:
        if isinstance(given, str):
            pairs = (item.rpartition("=" if "=" in item else ":") for item in given.split(","))
            weights = {label.strip(): float(weight) for label, _, weight in pairs}
        else:
            weights = {str(label): float(weight) for label, weight in given.items()}
        if all(label and 0 <= weight <= _HUGE for label, weight in weights.items()):
            return weights
    except (ValueError, TypeError, AttributeError):
        pass
    raise SettingError(
        "{} must be balanced or LABEL=WEIGHT,... with weights of 0 or more", "class_weight", found=given
    )

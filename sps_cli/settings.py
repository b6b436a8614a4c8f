"""Each training option, once: its default, its valid values, its help, and where it applies.

The shell makes its flags from these fields, and Python its keywords.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from sps_cli.problem.losses import LOSSES, make_loss
from sps_cli.values import (
    ABOVE_ONE,
    CONSTRAINT_FORMS,
    COUNT,
    FINITE,
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    POSITIVE_COUNT,
    SWITCH,
    UP_TO_ONE,
    Choice,
    LabelUse,
    LinearText,
    Parsed,
    Range,
    SettingError,
    Valid,
    parse_bounds,
    parse_class_weights,
    parse_constraint,
    parse_label,
    parse_linear,
    parse_width,
)

DEFAULT_L2 = 0.001
DEFAULT_ITERATIONS = 1000  # for a named method given no budget
CLASSIFICATION_LOSSES = tuple(name for name in LOSSES if make_loss(name).classifies)
ONE_CLASS = "one-class"
REGRESSION_LOSSES = tuple(name for name in LOSSES if name not in (*CLASSIFICATION_LOSSES, ONE_CLASS))
# Its penalty is fixed by nu, and it has no labels.
NOT_FOR_ONE_CLASS = (
    "l2",
    "c",
    "l1",
    "constraint",
    "bounds",
    "linear",
    "bias",
    "class_weight",
    "positive",
    "calibrate",
)
METHODS = ("auto", "ls-sps", "sps", "ls-ps", "pbm", "subgradient", "pegasos")
BANDED_METHODS = ("ls-sps", "sps", "ls-ps", "subgradient")
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"l2": 10.0, "init": "uniform", "kink_band": 0.0},
    "table": {"intercept": True, "scale": True, "relative_l2": True},
    "tuned": {
        "method": "ls-sps",
        "vss": True,
        "line_search": "backtracking",
        "spectral_difference": "next",
        "sample_growth": "adaptive",
    },
}


class Option(NamedTuple):
    """An option has an effect where `applies` says so; `needs` is that in words."""

    group: str
    valid: Valid
    help: str
    metavar: str | None = None
    applies: Callable[["Settings"], bool] = lambda settings: True
    needs: str = ""
    may_change: bool = False  # when a run is resumed


def _option(
    group: str, default: Any, valid: Valid, help: str, metavar: str | None = None, **more: Any
) -> Any:
    return field(default=default, metadata={"option": Option(group, valid, help, metavar, **more)})


def _of_loss(losses: str, default: Any, valid: Valid, help: str) -> Any:
    names = losses.split(" or ")
    return _option("loss", default, valid, help, applies=lambda s: s.loss in names, needs=f"--loss {losses}")


def _stopping(default: Any, valid: Valid, help: str, metavar: str | None = None) -> Any:
    return _option("stopping", default, valid, help, metavar, may_change=True)


def _rule(default: Any, valid: Valid, help: str) -> Any:
    needs = "a --method of the SPS family"
    return _option("sps", default, valid, help, applies=lambda s: s.method != "auto", needs=needs)


def _bundle(default: Any, valid: Valid, help: str) -> Any:
    return _option("bundle", default, valid, help, applies=lambda s: s.method == "pbm", needs="--method pbm")


@dataclass(frozen=True, repr=False, eq=False)
class Settings:
    l2: float | None = _option(
        "main", None, NOT_NEGATIVE, f"Weight of the penalty |x|^2; less fits closer [{DEFAULT_L2}]."
    )
    c: float | None = _option(
        "main", None, POSITIVE, "LIBLINEAR's C, in place of --l2: l2 = 1 / (2 C rows).", "C"
    )
    method: str = _option("main", "auto", Choice(METHODS), "The solver.")

    loss: str = _option(
        "problem", "hinge", Choice(tuple(LOSSES)), f"The last {len(REGRESSION_LOSSES)} predict numbers."
    )
    l1: float = _option(
        "problem", 0.0, NOT_NEGATIVE, "Weight of the penalty |x|_1, which makes weights exactly 0."
    )
    constraint: str | None = _option(
        "problem",
        None,
        Parsed(parse_constraint),
        f"{CONSTRAINT_FORMS} [a ball that holds the optimum].",
        "SET",
    )
    bounds: Mapping[int | str, tuple[float, float]] | None = _option(
        "problem", None, Parsed(parse_bounds, converts=True), "Lines of FEATURE LOW HIGH.", "FILE"
    )
    linear: LinearText | None = _option(
        "problem", None, Parsed(parse_linear, converts=True), "Lines such as: age - 2*tenure <= 0.", "FILE"
    )
    intercept: bool = _option("problem", False, SWITCH, "Add an intercept, free of penalty and constraint.")
    bias: float = _option(
        "problem", 0.0, NOT_NEGATIVE, "Add a feature of constant value B, as LIBLINEAR does.", "B"
    )
    scale: bool = _option("problem", False, SWITCH, "Divide each column by its largest magnitude.")
    # It has no flag: the preset for tables sets it.
    relative_l2: bool = _option(
        "preset", False, SWITCH, "The default l2 follows the rows' number and the targets' size."
    )
    class_weight: str | Mapping[Any, float] | None = _option(
        "problem", None, Parsed(parse_class_weights), "balanced, or LABEL=WEIGHT,... Repeatable.", "WEIGHTS"
    )
    positive: str | None = _option(
        "labels",
        None,
        Parsed(parse_label, converts=True),
        "The class that scores, precision, recall and F1 speak of [of two, the later in sorted order].",
        "LABEL",
    )
    # Neither changes an iterate.
    threshold: float | None = _option(
        "decisions", None, FINITE, "Predict the positive class above this score [0].", may_change=True
    )
    calibrate: bool = _option(
        "decisions", False, SWITCH, "Fit probabilities to the scores of five held-out folds.", may_change=True
    )
    epsilon: float = _of_loss(
        "epsilon-insensitive or squared-epsilon-insensitive",
        0.1,
        NOT_NEGATIVE,
        "Width of the epsilon-insensitive losses.",
    )
    quantile: float = _of_loss("quantile", 0.5, FRACTION, "Level of the quantile loss.")
    delta: float = _of_loss("huber", 1.0, POSITIVE, "The residual at which Huber's loss turns linear.")
    nu: float = _of_loss(ONE_CLASS, 0.5, FRACTION, "The share of the rows that one-class leaves outside.")

    tol: float = _stopping(1e-4, NOT_NEGATIVE, "Stop once the proven relative gap is this small.")
    max_iter: int | None = _stopping(
        None, COUNT, f"Most iterations [{DEFAULT_ITERATIONS} for a named method with no other budget]."
    )
    max_fev: int | None = _stopping(
        None, COUNT, "Most function evaluations (FEV): products of a data row with a vector."
    )
    max_time: float | None = _stopping(None, NOT_NEGATIVE, "Most seconds of solving.", "SECONDS")

    vss: bool | None = _option(
        "run",
        None,
        SWITCH,
        "Variable sample size (VSS): start on a part of the rows [off for a named method].",
    )
    init: str = _option("run", "zeros", Choice(("zeros", "uniform")), "The start.")
    seed: int = _option("run", 0, COUNT, "Seeds shuffles, splits and the uniform start.")
    shuffle: bool = _option("run", True, SWITCH, "Draw samples from shuffled rows [on].")
    threads: int | None = _option(
        "run",
        None,
        Range(1, 256, "a whole number from 1 to 256", whole=True),
        "Threads [the cores this process may use].",
        may_change=True,
    )

    # At the paper's values
    line_search: str = _rule("paper", Choice(("paper", "backtracking")), "Two candidate steps, or halving.")
    step_lower: float = _rule(1e-2, FRACTION, "C1: steps are at least C1 / k.")
    step_upper: float = _rule(1e2, ABOVE_ONE, "C2: steps are at most C2 / k.")
    armijo: float = _rule(1e-4, FRACTION, "eta: the decrease that a step must give.")
    memory: int = _rule(5, COUNT, "c: earlier objectives that a step may be compared with.")
    spectral_rule: str = _rule(
        "bb1", Choice(("bb1", "bb2", "abb", "abbmin")), "The Barzilai-Borwein formula."
    )
    spectral_difference: str = _rule(
        "same", Choice(("same", "mixed", "next")), "The samples of the two subgradients in y_k."
    )
    spectral_min: float = _rule(1e-4, POSITIVE, "Lower safeguard of the spectral coefficient.")
    spectral_max: float = _rule(1e4, POSITIVE, "Upper safeguard of the spectral coefficient.")
    spectral_start: float = _rule(1.0, POSITIVE, "The first spectral coefficient.")
    abb_threshold: float = _rule(0.8, FRACTION, "ABB takes BB2 where BB2 / BB1 is below this.")
    abb_memory: int = _rule(5, POSITIVE_COUNT, "BB2 values that ABBmin remembers.")
    sample_start: float = _rule(0.1, UP_TO_ONE, "Share of the rows in the first sample.")
    sample_factor: float = _rule(1.1, ABOVE_ONE, "Growth factor of the sample.")
    sample_growth: str = _rule(
        "geometric", Choice(("geometric", "linear", "adaptive")), "When and how the sample grows."
    )
    redraw: bool = _rule(False, SWITCH, "Draw each sample anew, not cumulatively.")
    normalise: bool = _rule(False, SWITCH, "Scale subgradients longer than 1 to length 1.")
    descent: bool = _rule(True, SWITCH, "Look for a descent direction at kinks [on].")
    descent_rounds: int = _rule(20, POSITIVE_COUNT, "Most rounds of that search.")
    kink_band: float | str | None = _option(
        "sps",
        None,
        Parsed(parse_width, converts=True),
        "The kink band is our extension. After step 50 it takes steps in the data's own metric, with all "
        "rows near a kink. WIDTH limits how near, and 0 keeps the published method "
        "[auto for ls-sps, else 0].",
        "auto|0|WIDTH",
        applies=lambda s: s.band_can_act or not s.kink_band,
        needs=f"--descent and a --method of {', '.join(BANDED_METHODS)}",
    )

    bundle_weight: float = _bundle(1.0, POSITIVE, "gamma: the first weight of the proximal term.")
    bundle_descent: float = _bundle(
        0.01, FRACTION, "m: share of the predicted decrease that makes a step serious."
    )
    bundle_tolerance: float = _bundle(0.0, NOT_NEGATIVE, "epsilon: stop at a predicted decrease below this.")
    bundle_decay: float = _bundle(0.5, UP_TO_ONE, "omega: multiplies gamma after a serious step.")

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            if (value := getattr(self, name)) is not getattr(Settings, name):
                object.__setattr__(self, name, option.valid.check(name, value))
        self._check_combinations()

    @property
    def classifies(self) -> bool:
        return self.loss in CLASSIFICATION_LOSSES

    @property
    def labels(self) -> LabelUse:
        return "classes" if self.classifies else "none" if self.loss == ONE_CLASS else "numbers"

    @property
    def loss_options(self) -> list[str]:
        """Those that belong to this loss alone. A model keeps them."""
        return [name for name in names_in("loss") if OPTIONS[name].applies(self)]

    @property
    def band_can_act(self) -> bool:
        """The band extends the descent procedure of a method whose sample fills."""
        return self.method in BANDED_METHODS and self.descent

    @property
    def band_width(self) -> float | str:
        """`auto`, a width, or 0 where this run has no kink band."""
        if not self.band_can_act:
            return 0.0
        return ("auto" if self.method == "ls-sps" else 0.0) if self.kink_band is None else self.kink_band

    def idle(self, given: Iterable[str]) -> list[str]:
        """Those of the given options that have no effect."""
        return [name for name in given if name in OPTIONS and not OPTIONS[name].applies(self)]

    def _check_combinations(self) -> None:
        if self.l2 is not None and self.c is not None:
            raise SettingError("give {} or {}, not both", "l2", "c")
        if self.bias and self.intercept:
            raise SettingError("give {} (regularised) or {} (free), not both", "bias", "intercept")
        is_box = parse_constraint(self.constraint)[0] in ("none", "box", "nonneg")
        for name in ("bounds", "linear"):
            if getattr(self, name) is not None and not is_box:
                raise SettingError("{} combines only with a {} of box, nonneg or none", name, "constraint")
        if self.linear and make_loss(self.loss).joins_classes:
            raise SettingError(f"{{}} does not combine with {{}} {self.loss}", "linear", "loss")
        if self.linear and self.method == "pbm":
            raise SettingError("{} does not combine with {} pbm", "linear", "method")
        if self.spectral_min > self.spectral_max:
            raise SettingError("{} may not exceed {}", "spectral_min", "spectral_max")
        for name in NOT_FOR_ONE_CLASS * (self.loss == ONE_CLASS):
            if getattr(self, name) != getattr(Settings, name):
                raise SettingError("{} one-class does not combine with {}", "loss", name)
        for name in ("class_weight", "positive", "calibrate", "threshold"):
            if getattr(self, name) != getattr(Settings, name) and self.labels == "numbers":
                raise SettingError("{} needs a classification {}", name, "loss")
        if make_loss(self.loss).joins_classes and self.constraint == "simplex":
            raise SettingError(f"{{}} {self.loss} does not combine with {{}} simplex", "loss", "constraint")
        if self.method == "pegasos" and self.l2 == 0:
            raise SettingError("pegasos needs {} above 0", "l2")


OPTIONS: dict[str, Option] = {declared.name: declared.metadata["option"] for declared in fields(Settings)}


def names_in(*groups: str) -> tuple[str, ...]:
    return tuple(name for name, option in OPTIONS.items() if option.group in groups)


def choices_of(name: str) -> tuple[str, ...]:
    valid = OPTIONS[name].valid
    return valid.names if isinstance(valid, Choice) else ()


def label_use(settings: Settings, multilabel: bool) -> LabelUse:
    if not multilabel:
        return settings.labels
    if not settings.classifies or make_loss(settings.loss).joins_classes:
        raise SettingError(f"{{}} does not combine with {{}} {settings.loss}", "multilabel", "loss")
    for name in ("class_weight", "positive"):
        if getattr(settings, name) is not None:
            raise SettingError("{} does not combine with {}", "multilabel", name)
    return "sets"


def make_settings(preset: str | None = None, **given: Any) -> Settings:
    """The defaults, then the preset, then whatever is given and not None."""
    if unknown := sorted(set(given) - set(OPTIONS)):
        raise TypeError(f"unknown option {unknown[0]!r}")
    chosen = {} if preset is None else dict(PRESETS[Choice(tuple(PRESETS)).check("preset", preset)])
    if given.get("c") is not None:
        chosen.pop("l2", None)
    if given.get("bias"):
        chosen.pop("intercept", None)
    return Settings(**chosen | {name: value for name, value in given.items() if value is not None})

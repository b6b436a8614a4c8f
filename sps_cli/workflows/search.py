"""The options of `tune`."""

from dataclasses import dataclass

from sps_cli.formulation.formulation import Formulation
from sps_cli.model.linear import PROBABILISTIC_LOSSES
from sps_cli.values import (
    CLASS_METRICS,
    MULTILABEL_METRICS,
    NUMBER_METRICS,
    SWITCH,
    LabelUse,
    Range,
    SettingError,
)
from sps_cli.workflows.penalties import PENALTY_OPTIONS, Penalties, l1_range, l2_range

METRICS = {
    "classes": CLASS_METRICS,
    "sets": MULTILABEL_METRICS,
    "numbers": NUMBER_METRICS,
    "either": tuple(dict.fromkeys(CLASS_METRICS + NUMBER_METRICS)),
}
FOLDS = Range(2, 2**31, "a whole number of 2 or more", whole=True)
SEARCH_OPTIONS = ("folds", "metric", "one_se", *PENALTY_OPTIONS)


def labels_for(metric: str | None, use: LabelUse) -> LabelUse:
    """Where the kind of the labels is open, a metric that suits only one kind settles it."""
    if use != "either" or (metric in CLASS_METRICS) == (metric in NUMBER_METRICS):
        return use
    return "classes" if metric in CLASS_METRICS else "numbers"


@dataclass(frozen=True, kw_only=True)
class Search(Penalties):
    """Without a `metric`, the first that suits the labels is taken."""

    command = "tune"
    usual_penalty = "l2"

    labels: LabelUse
    folds: int = 5
    metric: str | None = None
    one_se: bool = False

    def __post_init__(self) -> None:
        FOLDS.check("folds", self.folds)
        SWITCH.check("one_se", self.one_se)
        super().__post_init__()
        loss = self.settings.loss
        is_chosen_later = "loss" in self.settings.open_choices
        if self.metric not in (None, *METRICS[self.labels]):
            must_be = f"{{}} must be one of {', '.join(METRICS[self.labels])}"
            if is_chosen_later:
                raise SettingError(must_be, "metric")
            raise SettingError(f"with {{}} {loss}, {must_be}", "loss", "metric")
        if self.metric == "brier" and loss not in PROBABILISTIC_LOSSES and not is_chosen_later:
            raise SettingError(
                "{} brier needs probabilities, so {} must be logistic or multinomial", "metric", "loss"
            )

    @property
    def chosen_metric(self) -> str:
        return self.metric or METRICS[self.labels][0]

    def path(self, formulation: Formulation) -> list[float]:
        """Returns the strengths to try first."""
        return self.between(*(l1_range if self.penalty == "l1" else l2_range)(formulation))

    def may_extend(self, stronger: bool) -> bool:
        """Tells whether the path may grow at this end, as the user has said nothing of it."""
        return self.points is None and getattr(self, f"{self.penalty}_{'max' if stronger else 'min'}") is None

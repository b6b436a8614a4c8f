"""The options of `tune`."""

from dataclasses import dataclass

from sps_cli.formulation.formulation import Formulation
from sps_cli.values import CLASS_METRICS, MULTILABEL_METRICS, NUMBER_METRICS, LabelUse, Range, SettingError
from sps_cli.workflows.penalties import PENALTY_OPTIONS, Penalties, l1_range, l2_range

METRICS = {"classes": CLASS_METRICS, "sets": MULTILABEL_METRICS, "numbers": NUMBER_METRICS}
FOLDS = Range(2, 2**31, "a whole number of 2 or more", whole=True)
SEARCH_OPTIONS = ("folds", "metric", *PENALTY_OPTIONS)


@dataclass(frozen=True, kw_only=True)
class Search(Penalties):
    """Without a `metric`, the first that suits the labels is taken."""

    command = "tune"
    usual_penalty = "l2"

    labels: LabelUse
    folds: int = 5
    metric: str | None = None

    def __post_init__(self) -> None:
        FOLDS.check("folds", self.folds)
        super().__post_init__()
        if self.metric not in (None, *METRICS[self.labels]):
            template = (
                f"with {{}} {self.settings.loss}, {{}} must be one of {', '.join(METRICS[self.labels])}"
            )
            raise SettingError(template, "loss", "metric")

    @property
    def chosen_metric(self) -> str:
        return self.metric or METRICS[self.labels][0]

    def path(self, formulation: Formulation) -> list[float]:
        """Returns the strengths to try."""
        return self.between(*(l1_range if self.penalty == "l1" else l2_range)(formulation))

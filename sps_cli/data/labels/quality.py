"""How well a model fits its training rows. Each kind of label has its own figures."""

from typing import Any, NamedTuple


class ClassQuality(NamedTuple):
    """The baseline always answers the largest class."""

    accuracy: float
    baseline_accuracy: float
    baseline_class: str

    def as_dict(self) -> dict[str, Any]:
        return {
            "train_accuracy": self.accuracy,
            "baseline_accuracy": self.baseline_accuracy,
            "baseline_class": self.baseline_class,
        }


class LabelSetQuality(NamedTuple):
    micro_f1: float

    def as_dict(self) -> dict[str, Any]:
        return {"train_accuracy": None, "train_micro_f1": self.micro_f1}


class NumberQuality(NamedTuple):
    """The errors are mean absolute ones. The baseline always answers the median."""

    error: float
    baseline_error: float

    def as_dict(self) -> dict[str, Any]:
        return {"train_accuracy": None, "train_mae": self.error, "baseline_mae": self.baseline_error}


class OutlierQuality(NamedTuple):
    outlier_share: float

    def as_dict(self) -> dict[str, Any]:
        return {"train_accuracy": None, "train_outlier_share": self.outlier_share}


Quality = ClassQuality | LabelSetQuality | NumberQuality | OutlierQuality

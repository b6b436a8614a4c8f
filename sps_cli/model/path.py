"""What `tune` found along a path of penalties."""

from typing import Any, NamedTuple


class PathPoint(NamedTuple):
    """The held-out scores at one penalty. The fields are keys of the output."""

    l2: float
    l1: float
    mean: float
    standard_error: float
    folds: list[float]
    converged: bool
    c: float  # LIBLINEAR's C for the penalty that is searched
    mean_loss: float  # which decides between equal scores

    def strength(self, penalty: str) -> float:
        return self.l2 if penalty == "l2" else self.l1


class PickedThreshold(NamedTuple):
    threshold: float
    score: float  # on the held-out scores that chose it


class SearchResult(NamedTuple):
    metric: str
    folds: int
    penalty: str  # "l2" or "l1"
    points: list[PathPoint]
    best: PathPoint
    threshold: PickedThreshold | None
    may_be_beyond: bool  # whether a better penalty may lie past the end of the path at which the best is
    top: PathPoint  # the point with the best score. With the rule of one standard error, `best` is another

    @property
    def best_strength(self) -> float:
        return self.best.strength(self.penalty)

    def as_dict(self) -> dict[str, Any]:
        report: dict[str, Any] = {
            "metric": self.metric,
            "folds": self.folds,
            "search": self.penalty,
            "best_l2": self.best.l2,
            "best_l1": self.best.l1,
            "best_c": self.best.c,
            "best_score": self.best.mean,
            "path": [point._asdict() for point in self.points],
        }
        if self.threshold:
            report["threshold"] = self.threshold.threshold
            report["threshold_score"] = self.threshold.score
        return report

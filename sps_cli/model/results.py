"""What training proved, and what it cost. A model stores this as its `result`."""

from typing import TYPE_CHECKING, Any, NamedTuple

from sps_cli.data.labels.quality import Quality

if TYPE_CHECKING:
    from sps_cli.model.path import SearchResult

# Why a run may stop. Where classifiers differ, the model reports the first of these.
STOP_REASONS = {
    "contradicted": "a lower bound exceeded the objective",
    "interrupted": "the run was interrupted",
    "max_time": "the time limit passed",
    "max_iter": "the budget of iterations ran out",
    "max_fev": "the budget of function evaluations (FEV) ran out",
    "stalled": "the gap stopped narrowing",
    "small_decrease": "the predicted decrease fell below --bundle-tolerance",
    "stationary": "the objective stopped falling",
    "gap": "the gap is within the tolerance",
}


class Proof(NamedTuple):
    """How near one classifier is to its optimum. For several the figures are sums, and each must converge.

    The fields are keys of the output.
    """

    objective: float
    lower_bound: float | None
    gap: float | None
    converged: bool
    stop_reason: str
    iterations: int
    worse_than_zero: bool


class TrainingResult(NamedTuple):
    method: str
    vss: bool
    kink_band_opened: int | None
    proof: Proof
    proofs_by_class: dict[str, Proof]  # empty where there is one classifier
    tol: float
    interrupted: bool
    fev: int
    monitor_fev: int
    rows: int
    features: int
    seed: int
    violation: float | None  # of linear constraints, if there are any
    quality: Quality
    collapsed: bool | None  # whether the best model has no weights; only one-class asks that
    threads: int
    ranks: int
    solve_seconds: float
    folds_converged: bool | None = None  # only where folds were fitted to calibrate it
    chosen: list[str] | None = None  # by the preset auto, as arguments of the shell that stand in its place
    search: "SearchResult | None" = None  # by which that preset chose the penalty

    def as_dict(self) -> dict[str, Any]:
        classifiers = [{"class": label, **proof._asdict()} for label, proof in self.proofs_by_class.items()]
        return {
            "method": self.method,
            "vss": self.vss,
            "kink_band_opened": self.kink_band_opened,
            **self.proof._asdict(),
            "tol": self.tol,
            "interrupted": self.interrupted,
            "fev": self.fev,
            "monitor_fev": self.monitor_fev,
            "rows": self.rows,
            "features": self.features,
            "seed": self.seed,
            **_present(classifiers=classifiers or None, violation=self.violation),
            **self.quality.as_dict(),
            **_present(collapsed=self.collapsed),
            "threads": self.threads,
            "ranks": self.ranks,
            "solve_seconds": self.solve_seconds,
            **_present(folds_converged=self.folds_converged, chosen=self.chosen),
            **_present(cross_validation=self.search and self.search.as_dict()),
        }


def _present(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}

"""LIBLINEAR 2.50's parameters, and the settings that state the same problem."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sps_cli.settings import ONE_CLASS, Settings
from sps_cli.system.errors import InputError

TIGHTEST = 1e-10  # a tolerance that rounding still lets us prove


class SolverType(NamedTuple):
    name: str  # in a model file
    loss: str
    epsilon: float  # its default for -e
    form: str  # "primal", "dual" or "l1", which decides what it prints


SOLVERS = {
    0: SolverType("L2R_LR", "logistic", 0.01, "primal"),
    1: SolverType("L2R_L2LOSS_SVC_DUAL", "squared-hinge", 0.1, "dual"),
    2: SolverType("L2R_L2LOSS_SVC", "squared-hinge", 0.01, "primal"),
    3: SolverType("L2R_L1LOSS_SVC_DUAL", "hinge", 0.1, "dual"),
    4: SolverType("MCSVM_CS", "crammer-singer", 0.1, "dual"),
    5: SolverType("L1R_L2LOSS_SVC", "squared-hinge", 0.01, "l1"),
    6: SolverType("L1R_LR", "logistic", 0.01, "l1"),
    7: SolverType("L2R_LR_DUAL", "logistic", 0.1, "dual"),
    11: SolverType("L2R_L2LOSS_SVR", "squared-epsilon-insensitive", 1e-4, "primal"),
    12: SolverType("L2R_L2LOSS_SVR_DUAL", "squared-epsilon-insensitive", 0.1, "dual"),
    13: SolverType("L2R_L1LOSS_SVR_DUAL", "epsilon-insensitive", 0.1, "dual"),
    21: SolverType("ONECLASS_SVM", ONE_CLASS, 0.01, "dual"),
}


@dataclass(frozen=True)
class Parameters:
    number: int = 1
    c: float = 1.0
    p: float = 0.1
    nu: float = 0.5
    epsilon: float | None = None
    bias: float = -1.0
    free_bias: bool = False
    weights: tuple[tuple[int, float], ...] = ()  # by label. Those of one label multiply
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.number not in SOLVERS:
            raise InputError(f"unknown solver type {self.number}; -s takes {', '.join(map(str, SOLVERS))}")
        loss = self.solver.loss
        for fault, message in (
            (self.c <= 0, "-c must be above 0"),
            (self.epsilon is not None and self.epsilon <= 0, "-e must be above 0"),
            (self.p < 0 and "insensitive" in loss, "-p may not be below 0"),
            (not 0 < self.nu < 1 and loss == ONE_CLASS, "-n must lie between 0 and 1, both excluded"),
            (self.bias >= 0 and loss == ONE_CLASS, "-s 21 takes no -B"),
            (self.free_bias and self.bias != 1, "-R needs -B 1"),
            (self.free_bias and self.solver.form == "dual", "-R is only for -s 0, 2, 5, 6 and 11"),
            (any(weight < 0 for _, weight in self.weights), "a weight of -wi may not be below 0"),
        ):
            if fault:
                raise InputError(message)

    @property
    def solver(self) -> SolverType:
        return SOLVERS[self.number]

    def settings(self, total_weight: float, class_weight: dict[str, float] | None = None) -> Settings:
        """-e bounds a gradient, and has no counterpart.

        Below its default, it tightens our gap in proportion.
        """
        solver = self.solver
        tighter = 1.0 if self.epsilon is None else min(self.epsilon / solver.epsilon, 1.0)
        options: dict[str, Any] = {
            "loss": solver.loss,
            "tol": max(Settings.tol * tighter, TIGHTEST),
            "threads": self.threads,
        }
        if solver.loss == ONE_CLASS:
            return Settings(nu=self.nu, **options)
        options |= {"l2": 0.0, "l1": 1 / (self.c * total_weight)} if solver.form == "l1" else {"c": self.c}
        options |= {"intercept": True} if self.free_bias else {"bias": max(self.bias, 0.0)}
        options |= {"epsilon": self.p} if "insensitive" in solver.loss else {}
        return Settings(class_weight=class_weight, **options)

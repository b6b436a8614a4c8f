"""Data and settings to the optimisation problems, one a classifier, and their solutions back to weights."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.labels.kinds import LARGEST_VALUE, Numbers
from sps_cli.data.labels.spelling import label_key, place_of_positive
from sps_cli.formulation.feasible_set import describe_bounds, given_set
from sps_cli.formulation.weights import weigh
from sps_cli.formulation.zero import zero_rule
from sps_cli.model.linear import LinearModel, describe_problem, require_threshold_fits
from sps_cli.model.results import Proof, TrainingResult
from sps_cli.model.scoring import aligned
from sps_cli.model.weights import Weights
from sps_cli.native.vectors import derive_seed, uniform
from sps_cli.problem.certificate import ZeroRule
from sps_cli.problem.columns import Columns
from sps_cli.problem.losses import make_loss, share_of_l2
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.regulariser import Regulariser
from sps_cli.problem.sets import Ball, Everything, FeasibleSet
from sps_cli.settings import DEFAULT_L2, Settings
from sps_cli.solvers.run import OVERFLOW, Outcome
from sps_cli.system.arrays import Floats
from sps_cli.system.crowding import Crowding
from sps_cli.system.errors import InputError, listed
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch

if TYPE_CHECKING:
    from sps_cli.formulation.linear import LinearRules

START_STREAM = 2
LEAST_TABLE_C = 0.1  # many rows can bear a weaker penalty, and a skewed column needs one once it is scaled


class Formulation:
    """Each score of the model is a problem of its own, which is called a classifier even in a regression.

    The solvers' weights x belong to scaled columns and a constant one. The saved weights belong to the data's
    own columns, with the intercept last.
    """

    shift = 0.0  # see `Audit`
    zero_weights: Floats | None = None  # see `Problem`
    oracle_class: type[Oracle] = Oracle

    def __init__(self, data: Dataset, settings: Settings) -> None:
        data.labels.require_trainable(data.name)
        self.labels = data.labels.with_positive(settings.positive)
        self.data = replace(data, labels=self.labels)
        self.settings = settings
        self.rows = data.count_all_rows()
        self.loss = make_loss(settings.loss, classes=len(self.classes), **vars(settings))
        self.scores_per_row = self.labels.score_count if self.loss.joins_classes else 1
        self.classifiers = self.labels.score_count // self.scores_per_row
        if settings.threshold is not None:
            require_threshold_fits(self.classes, self._is_multilabel)
        self.weighting = weigh(self.data, settings)
        self.l2 = self._chosen_l2()
        self.columns = self._checked_columns()
        penalised_columns = self.columns.count - 1 if settings.intercept else self.columns.count
        self.size = penalised_columns * self.scores_per_row
        factors = self.columns.factors[:penalised_columns]
        self._feasible = given_set(settings, data, factors, self.scores_per_row)
        self._rules: LinearRules | None = None
        if settings.linear:
            from sps_cli.formulation import linear

            self._rules = linear.LinearRules(settings.linear, data)
            self._feasible = self._rules.feasible_set(self._feasible or Everything(), factors)

    @property
    def classes(self) -> list[str]:
        """These are the answers that the model can give. A regression has none."""
        return self.labels.classes

    @property
    def _is_multilabel(self) -> bool:
        return self.labels.use == "sets"

    @property
    def _has_default_ball(self) -> bool:
        return self._feasible is None and self.l2 > 0

    @property
    def has_l2_alone(self) -> bool:
        return self._has_default_ball and not self.settings.l1

    def _chosen_l2(self) -> float:
        settings = self.settings
        if settings.c is not None:
            return 1 / (2 * settings.c * self.weighting.total)
        if settings.l2 is not None:
            return settings.l2
        if not settings.relative_l2:
            return DEFAULT_L2
        l2 = min(DEFAULT_L2, 1 / (2 * LEAST_TABLE_C * self.weighting.total))
        if isinstance(self.labels, Numbers):
            # The penalty grows with the square of the targets' unit. This cancels what the loss does not.
            l2 /= self.loss.residual_per_multiplier(self.labels.baseline_error() or 1.0)
        return l2

    def _checked_columns(self) -> Columns:
        data = self.data
        settings = self.settings
        if not len(data.features):
            raise InputError(f"{data.name}: no row has a nonzero feature, so there is nothing to learn from")
        constant = 1.0 if settings.intercept else settings.bias
        threads = usable_threads(settings.threads)
        units = None
        if settings.standardise:
            from sps_cli.data.spreads import standard_units

            units = standard_units(data)
        columns = Columns(
            data.matrix, constant, settings.rescales, data.team, self.classifiers, threads, units
        )
        if columns.peaks(False).max() > LARGEST_VALUE:
            raise InputError(f"{data.name}: {OVERFLOW}")
        return columns

    def targets(self, classifier: int) -> Floats:
        return self.labels.targets(classifier)

    def problem(
        self, classifier: int, threads: int, watch: Watch, crowding: Crowding | None = None
    ) -> Problem:
        targets = self.targets(classifier)
        oracle = self.oracle_class(
            self.columns, targets, self.weighting.by_row, self.loss, threads, watch, None, crowding
        )
        l2 = self.l2 * share_of_l2(self.settings.loss, len(self.classes))
        feasible: FeasibleSet = self._feasible or Everything()
        if self._has_default_ball:  # outside it, the penalty alone exceeds the objective at 0
            objective_at_zero = oracle.monitor().loss_at(oracle.by_rows())
            feasible = Ball(math.sqrt(objective_at_zero / l2))
        regulariser = Regulariser(l2, self.settings.l1, feasible, self.size, self._has_default_ball)
        places = self.data.global_rows
        zero = self._zero_rule(oracle)
        return Problem(oracle, regulariser, self.settings.tol, places, self.shift, self.zero_weights, zero)

    def _zero_rule(self, oracle: Oracle) -> ZeroRule:
        return zero_rule(oracle, has_penalty=bool(self.l2 or self.settings.l1))

    def restated(self, outcome: Outcome, oracle: Oracle, multipliers: Floats | None) -> Outcome:
        """Returns a run's outcome with the figures of the model that is saved, where those may differ."""
        return outcome

    def at(self, settings: Settings) -> Self:
        """Returns the same problems under other settings, which differ only in the penalty."""
        other = copy.copy(self)
        other.settings = settings
        other.l2 = other._chosen_l2()
        return other

    def starts(self, model: LinearModel | None) -> Callable[[int], Floats]:
        """Returns the way to each classifier's start, which is not yet projected."""
        if model is not None:
            weights_of = self._weights_of_start(model)
            scores = range(self.scores_per_row)
            return lambda classifier: self._from_saved([weights_of(classifier + score) for score in scores])
        count = self.columns.count * self.scores_per_row
        if self.settings.init == "uniform":
            return lambda _: uniform(count, derive_seed(self.settings.seed, START_STREAM))
        return lambda _: np.zeros(count)

    def _weights_of_start(self, model: LinearModel) -> Callable[[int], Floats]:
        if model.multilabel != self._is_multilabel:
            raise InputError("of the starting model and the data, only one has several labels a row")
        theirs = list(map(label_key, model.classes))
        ours = list(map(label_key, self.classes))
        if sorted(theirs) != sorted(ours):
            raise InputError(
                f"the starting model has the classes {listed(model.classes) or 'none'}, "
                f"but the data has {listed(self.classes) or 'none'}"
            )
        places, known = model.columns_among_features(model.features_of(self.data))
        sign = 1 if theirs == ours else -1  # the positive class may be the other one

        def weights_of(score: int) -> Floats:
            own = aligned(model.coef[score][None], places, known)
            return sign * np.append(own, model.intercept[score])

        return weights_of

    def _from_saved(self, weights: list[Floats]) -> Floats:
        """Returns a classifier's x, from the saved weights of each of its scores."""
        return self.columns.from_data(weights[0])

    def saved_weights(self, x: Floats) -> Floats:
        """Returns a row for each score of the classifier that has this x."""
        weights = self.columns.to_data(x)
        weights += 0.0  # no negative zeros
        return weights[None]

    def model_scores(self, scores: Floats) -> Floats:
        """Returns a row for each score of a classifier, from the scores that its run kept."""
        return scores[None]

    def violation(self, weights: Floats) -> float | None:
        """Returns the most by which saved weights fail a linear constraint, if there are any."""
        return self._rules.violation(weights) if self._rules else None

    def has_collapsed(self, proof: Proof) -> bool | None:
        """Tells whether the best model has no weights. It is None where that is no danger."""
        return None

    def model(self, coef: Weights, intercept: Floats, result: TrainingResult) -> LinearModel:
        data = self.data
        given = data.origin.label_type.for_use(data.labels.use)
        return LinearModel(
            classes=self.classes,
            features=data.features,
            coef=coef,
            intercept=intercept,
            problem=self._description(),
            result=result.as_dict(),
            feature_names=data.feature_names,
            label_column=data.origin.label_column,
            encoding=data.encoding,
            label_kind=given.kind,
            label_spellings=given.spellings,
        )

    def _description(self) -> dict[str, Any]:
        """Returns the `problem` of the model file."""
        settings = self.settings
        origin = self.data.origin
        class_weights = self.weighting.by_class
        problem = describe_problem(
            settings.loss,
            l2=self.l2,
            l1=settings.l1,
            c=settings.c,
            **{name: getattr(settings, name) for name in settings.loss_options},
            constraint="default-ball" if self._has_default_ball else settings.constraint or "none",
            bounds=describe_bounds(settings),
            bias=settings.bias,
            intercept=settings.intercept,
            class_weights=None if class_weights is None else class_weights.tolist(),
            scale=self.columns.factors[: len(self.data.features)].tolist() if settings.rescales else None,
            columns=origin.array_columns,
        )
        if settings.standardise:
            problem["standardise"] = True
        if settings.positive is not None:
            problem["positive"] = self.classes[place_of_positive(settings.positive, self.classes)]
        if settings.linear:
            problem["linear"] = [line for line in settings.linear.lines if line.strip()]
        if self._is_multilabel:
            problem["multilabel"] = True
        if settings.threshold:
            problem["threshold"] = settings.threshold
        if origin.table_width:
            problem["table_width"] = origin.table_width
        return problem

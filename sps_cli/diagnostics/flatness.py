"""Whether a regression's penalty has pressed it flat, so that it answers nearly the same for every row."""

import math
from collections.abc import Iterator

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.labels.quality import NumberQuality
from sps_cli.model.linear import LinearModel
from sps_cli.model.metrics import regression_loss
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.reporter import Caution

SAMPLED_ROWS = 20_000
STRETCHES = (0.125, 0.25, 0.5, 0.75, 1.0)  # of the one that gives the scores the spread of the targets
FLAT_SHARE = 0.25  # a flat model has less of the gain that it would have if stretched
# These are shares of the best constant's loss. Chance gives about features / rows.
LEAST_GAIN = 0.01
MOST_CHANCE_GAIN = 0.3
PENALTY_SHARE = 0.25  # of the gain
HEADROOM = 100  # a penalty that only just allows the stretched weights would still halve them


class _Sample:
    """Some training rows of the whole team, on which other predictions can be tried."""

    def __init__(self, model: LinearModel, data: Dataset, settings: Settings) -> None:
        rows = data.take(np.arange(0, data.rows, 1 + data.count_all_rows() // SAMPLED_ROWS))
        local = [
            model.scores(rows.matrix, rows.features, 1)[0],
            rows.labels.targets(0),
            rows.weights_or_ones(),
        ]
        self.scores, self.targets, self.weights = np.hstack(data.team.gather(np.array(local)))
        self._model = model
        self._level = settings.quantile if settings.loss == "quantile" else 0.5

    def loss(self, predicted: Floats) -> float:
        return regression_loss(self._model, predicted, self.targets, self.weights) or 0.0

    def recentred_loss(self, predicted: Floats) -> float:
        """One of the two offsets is the best, or for Huber's loss near it."""
        errors = self.targets - predicted
        offsets = [_quantile(errors, self.weights, self._level), np.average(errors, weights=self.weights)]
        return min(self.loss(predicted + offset) for offset in offsets)


def flatness(
    model: LinearModel, quality: NumberQuality, data: Dataset, settings: Settings
) -> Iterator[Caution]:
    """Judges a regression that has converged."""
    sample = _Sample(model, data, settings)
    if not sample.weights.any():
        return
    constant_loss = sample.recentred_loss(np.zeros(len(sample.scores)))
    if not constant_loss:
        return
    errors = f"its error is {quality.error:.6g}, and the median's {quality.baseline_error:.6g}"
    stretch = None
    if _is_held_back(model, sample, constant_loss, settings):
        stretch = _far_better_stretch(sample, constant_loss, len(data.features))
    if stretch is not None:
        remedy = _weaker_penalty(model, settings, stretch)
        yield Caution("flat_model", f"{data.name}: the penalty flattens the model: {errors}. Try {remedy}.")
    elif settings.l1 and not model.nonzero_weights:
        remedy = f"--l1 {settings.l1 / 10:g}"
        yield Caution("flat_model", f"{data.name}: the penalty makes every weight 0: {errors}. Try {remedy}.")
    elif sample.loss(sample.scores) >= constant_loss:
        remedy = "a smaller --l2, or --scale" if settings.intercept else "--intercept"
        yield Caution(
            "no_better_than_baseline",
            f"the model is no better than the baseline of a constant on {data.name}: {errors}. Try {remedy}.",
        )


def _is_held_back(model: LinearModel, sample: _Sample, constant_loss: float, settings: Settings) -> bool:
    """A model that its penalty holds back pays about half of what it gains for its weights."""
    if settings.constraint not in (None, "none", "nonneg") or settings.bounds or settings.linear:
        return False
    if settings.intercept:
        gain = constant_loss - sample.recentred_loss(sample.scores)
    else:
        gain = sample.loss(np.zeros(len(sample.scores))) - sample.loss(sample.scores)
    return (model.penalty() or 0.0) >= PENALTY_SHARE * gain


def _far_better_stretch(sample: _Sample, constant_loss: float, features: int) -> float | None:
    """Tries the same scores stretched. If that fits far better, the weights are too small, not useless."""
    spread = _spread(sample.scores)
    if not spread:
        return None
    centred = sample.scores - sample.scores.mean()
    stretches = [share * (_spread(sample.targets) / spread) for share in STRETCHES]
    least_loss, stretch = min((sample.recentred_loss(stretch * centred), stretch) for stretch in stretches)
    gain = constant_loss - least_loss
    by_chance = min(features / len(centred), MOST_CHANCE_GAIN)
    is_worthwhile = stretch > 1 and gain > (LEAST_GAIN + by_chance) * constant_loss
    own_gain = constant_loss - sample.recentred_loss(sample.scores)
    return stretch if is_worthwhile and own_gain < FLAT_SHARE * gain else None


def _spread(values: Floats) -> float:
    return float(np.abs(values - np.sort(values)[len(values) // 2]).mean())


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, level * below[-1])]])


def _weaker_penalty(model: LinearModel, settings: Settings, stretch: float) -> str:
    l2 = model.problem["l2"]
    intercept = "" if settings.intercept else " with --intercept"
    if not l2:
        return f"--l1 {settings.l1 / 10:g}{intercept}"
    factor = HEADROOM * stretch
    if settings.c is not None:
        return f"-c {10.0 ** min(math.ceil(math.log10(settings.c * factor)), 100):g}{intercept}"
    return f"--l2 {10.0 ** math.floor(math.log10(l2) - math.log10(factor)):g}{intercept}"

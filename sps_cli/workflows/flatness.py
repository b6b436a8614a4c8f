"""Whether a regression's penalty has pressed it flat, so that it answers nearly the same for every row."""

import math
from collections.abc import Iterator

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.model.metrics import mean_loss
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.reporter import Caution

SAMPLED_ROWS = 20_000
STRETCHES = (0.125, 0.25, 0.5, 0.75, 1.0)  # of the one that gives the scores the spread of the targets
FLAT_SHARE = 0.25  # a flat model has less of the gain that it would have if stretched
LEAST_GAIN, MOST_CHANCE_GAIN = 0.01, 0.3  # of the best constant's loss; chance gives about features / rows
PENALTY_SHARE = 0.25  # of the gain
HEADROOM = 100  # a penalty that only just allows the stretched weights would still halve them


def flatness(model: LinearModel, data: Dataset, settings: Settings) -> Iterator[Caution]:
    """It tries the same scores stretched. If that fits far better, the weights are too small, not useless."""
    sample = data.take(np.arange(0, data.rows, 1 + model.result["rows"] // SAMPLED_ROWS))
    weights = np.ones(sample.rows) if sample.weights is None else sample.weights
    local = [model.scores(sample.matrix, sample.features, 1)[0], sample.targets, weights]
    scores, targets, weights = np.hstack(data.team.gather(np.array(local)))
    if not weights.any():
        return
    level = settings.quantile if settings.loss == "quantile" else 0.5

    def loss(predicted: Floats, recentred: bool = True) -> float:
        errors = targets - predicted
        # One of the two is the best offset, or for Huber's loss near it.
        offsets = (
            [_quantile(errors, weights, level), np.average(errors, weights=weights)] if recentred else [0.0]
        )
        return min(
            mean_loss(model, (predicted + offset)[None], targets, weights) or 0.0 for offset in offsets
        )

    constant, own = loss(np.zeros(len(scores))), loss(scores, recentred=False)
    if not constant or not model.result["converged"]:
        return
    errors = (
        f"its error is {model.result['train_mae']:.6g}, and the median's {model.result['baseline_mae']:.6g}"
    )
    free = settings.constraint in (None, "none", "nonneg") and not (settings.bounds or settings.linear)
    # A model that its penalty holds back pays about half of what it gains for its weights.
    gained = constant - loss(scores) if settings.intercept else loss(0 * scores, recentred=False) - own
    held_back = free and (model.penalty() or 0.0) >= PENALTY_SHARE * gained
    if held_back and (spread := _spread(scores)):
        centred, full = scores - scores.mean(), _spread(targets) / spread
        stretched, stretch = min((loss(share * full * centred), share * full) for share in STRETCHES)
        by_chance = min(len(data.features) / len(scores), MOST_CHANCE_GAIN)
        gain = constant - stretched
        worthwhile = stretch > 1 and gain > (LEAST_GAIN + by_chance) * constant
        if worthwhile and constant - loss(scores) < FLAT_SHARE * gain:
            remedy = _weaker_penalty(model, settings, stretch)
            yield Caution(
                "flat_model", f"{data.name}: the penalty flattens the model: {errors}. Try {remedy}."
            )
            return
    if settings.l1 and not model.coef.any():
        remedy = f"--l1 {settings.l1 / 10:g}"
        yield Caution("flat_model", f"{data.name}: the penalty makes every weight 0: {errors}. Try {remedy}.")
    elif own >= constant:
        remedy = "a smaller --l2, or --scale" if settings.intercept else "--intercept"
        yield Caution(
            "no_better_than_baseline",
            f"the model is no better than the baseline of a constant on {data.name}: {errors}. Try {remedy}.",
        )


def _spread(values: Floats) -> float:
    return float(np.abs(values - np.sort(values)[len(values) // 2]).mean())


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, level * below[-1])]])


def _weaker_penalty(model: LinearModel, settings: Settings, stretch: float) -> str:
    l2, intercept = model.problem["l2"], " with --intercept" * (not settings.intercept)
    if not l2:
        return f"--l1 {settings.l1 / 10:g}{intercept}"
    factor = HEADROOM * stretch
    if settings.c is not None:
        return f"-c {10.0 ** min(math.ceil(math.log10(settings.c * factor)), 100):g}{intercept}"
    return f"--l2 {10.0 ** math.floor(math.log10(l2) - math.log10(factor)):g}{intercept}"

"""When an objective counts as 0: for an exact fit, or for rows that are separable without a penalty."""

from sps_cli.problem.certificate import NO_ZERO_RULE, ZeroRule
from sps_cli.problem.oracle import Oracle

# These are shares of about a constant model's objective. Below the level, a bound's allowance for rounding
# takes up the default tolerance. A loss with a kink does not square an error, so it has higher ones.
LEVEL = 1e-14
FLOOR = 1e-18
LEVEL_WITH_KINKS = 1e-9
FLOOR_WITH_KINKS = 1e-16
LEVEL_OF_CLASSIFIER = 1e-17  # a row beyond its margin has no rounding to leave
LEAST_SPREAD = 1e-5  # of the labels' size. Labels that are all but equal are fitted to their rounding


def zero_rule(oracle: Oracle, has_penalty: bool) -> ZeroRule:
    loss = oracle.loss
    if loss.classifies:  # with a penalty, its optimum is above 0
        return NO_ZERO_RULE if has_penalty else ZeroRule(LEVEL_OF_CLASSIFIER, FLOOR, unit=1.0)
    mean = oracle.total_of(float(oracle.weights @ oracle.targets)) / oracle.rows
    deviation = oracle.total_of(float(oracle.weights @ abs(oracle.targets - mean))) / oracle.rows
    spread = max(deviation, LEAST_SPREAD * abs(mean)) or 1.0
    multiplier = spread / loss.residual_per_multiplier(spread)
    unit = multiplier * spread
    if loss.has_kinks:
        return ZeroRule(LEVEL_WITH_KINKS * unit, FLOOR_WITH_KINKS * unit, unit)
    return ZeroRule(LEVEL * unit, FLOOR * unit, unit)

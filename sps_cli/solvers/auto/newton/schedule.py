"""The rules by which sigma changes from round to round. `Schedule` gives the reasons for their constants."""

import math

from sps_cli.solvers.auto.constants import Schedule


def next_sigma(schedule: Schedule, sigma: float, steps: int, solved: bool, unfinished_steps: int) -> float:
    """Returns sigma after a round of so many steps, of which some ran out of work for their direction."""
    if not solved:
        return sigma / 2
    if unfinished_steps >= schedule.unfinished_share * steps:
        growth = schedule.slow_growth
    else:
        # A rough round is short however well sigma suits it.
        rules = schedule.growth if sigma > schedule.rough_sigma else schedule.growth[1:]
        growth = next(factor for most_steps, factor in rules if steps <= most_steps)
    return min(sigma * growth, schedule.last_sigma)


def next_hold(schedule: Schedule, hold: float, solved: bool) -> float:
    """Returns the share of the proximal term that a fallback keeps after a round."""
    if not solved:
        return min(hold / schedule.fading, 1.0)
    return max(hold * schedule.fading, schedule.least_hold)


def handover_growth(schedule: Schedule, gap: float | None) -> float:
    """Returns the factor on the first sigma, for a start from multipliers that leave this relative gap."""
    if not gap:
        return schedule.greatest_handover
    return min(max(schedule.handover / math.sqrt(gap), 1.0), schedule.greatest_handover)


def next_multiplier_size(schedule: Schedule, size: float, objective: float) -> float:
    """Returns the typical size of a classifier's multipliers, which falls with a small objective."""
    return min(size, max(objective / schedule.small_objective, size / schedule.fastest_shrinking))


def allowed_idle_rounds(schedule: Schedule, sigma: float, gap: float) -> int:
    if gap <= schedule.rounding_gap:
        return schedule.idle_rounds_at_rounding
    if sigma >= schedule.last_sigma:
        return schedule.idle_rounds_at_last_sigma
    return schedule.idle_rounds

"""The rules by which sigma changes from round to round. `Schedule` gives the reasons for their constants."""

import math

from sps_cli.solvers.auto.constants import Schedule

ROUNDING_GAP = 1e-10  # rounding alone may leave a relative gap of this size
NOISE = 1e-16  # a smaller share of a number is lost in its rounding


def next_sigma(schedule: Schedule, sigma: float, steps: int, solved: bool, unfinished_steps: int) -> float:
    """Returns sigma after a round of so many steps, of which some ran out of work for their direction."""
    if not solved:
        return sigma / 2
    # A larger sigma would only make the unfinished directions worse.
    finished_share = 1 - unfinished_steps / steps
    if sigma <= schedule.rough_sigma:  # a rough round is short however well sigma suits it
        steps = max(steps, schedule.rough_steps + 1)
    return min(sigma * growth(schedule, steps) ** finished_share**2, schedule.last_sigma)


def growth(schedule: Schedule, steps: int) -> float:
    """Returns the factor on sigma after so many steps. Even an easy round takes one, and one to confirm."""
    return 1 + schedule.doubling_steps / max(steps, 2)


def next_hold(schedule: Schedule, hold: float, solved: bool) -> float:
    """Returns the share of the proximal term that a fallback keeps after a round.

    That term holds back any move along which the columns nearly cancel, and a QR factorisation needs none.
    """
    if not solved:
        return min(hold / schedule.fading, 1.0)
    return max(hold * schedule.fading, NOISE)


def handover_growth(gap: float | None) -> float:
    """Returns the factor on the first sigma, for a start from multipliers that leave this relative gap.

    The width over which the kink must still be smoothed goes with the root of the gap.
    """
    return 1 / math.sqrt(max(gap or 0.0, ROUNDING_GAP))


def next_multiplier_size(schedule: Schedule, size: float, objective: float) -> float:
    """Returns the typical size of a classifier's multipliers, which falls with a small objective."""
    return min(size, max(objective / schedule.small_objective, size * schedule.fading))


def allowed_idle_rounds(schedule: Schedule, sigma: float, gap: float) -> int:
    if gap <= ROUNDING_GAP:
        return schedule.settled_rounds
    if sigma >= schedule.last_sigma:
        return schedule.idle_rounds_at_last_sigma
    return schedule.idle_rounds

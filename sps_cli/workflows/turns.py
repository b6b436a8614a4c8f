"""How the classifiers of one model share a time limit.

A classifier that is far behind the others spoils all their answers: its scores lie near 0, above their
negative ones. So they take turns in rounds, and a round keeps some time in reserve. If the machine slows
down, the last ones of a round still get their turn, and they go first in the next.
"""

import math
from typing import NamedTuple

ROUND_SHARE = 0.8  # of the time that is left. A pause costs several passes, so a smaller share wastes more


class Turn(NamedTuple):
    batch: int  # a classifier, or a pack of them
    turns_left: int  # for its worker in this round, itself included
    round_ends: float  # on the clock; infinite where no classifier waits for another

    def pause_at(self, now: float) -> float:
        return now + (self.round_ends - now) / self.turns_left


def plan_round(iterations: dict[int, int], workers: int, now: float, deadline: float) -> list[Turn]:
    """`iterations` holds the steps so far of each batch that still needs a turn."""
    waiting = sorted(iterations, key=lambda batch: (iterations[batch], batch))
    ends = now + ROUND_SHARE * (deadline - now) if len(waiting) > workers else math.inf
    return [
        Turn(batch, math.ceil((len(waiting) - place) / workers), ends) for place, batch in enumerate(waiting)
    ]

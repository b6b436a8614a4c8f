"""Which lanes of a pack are done, and whether the others had better finish alone."""

import numpy as np

from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.system.arrays import Floats


class Outlook:
    """One problem alone is likely to cost as much as `rival_passes` of the pack."""

    def __init__(self, pack: Pack, rival_passes: float, constants: AutoConstants) -> None:
        self._pack = pack
        self._rival_passes = rival_passes
        self._trial_passes = constants.costs.cg_passes
        self._history: list[tuple[float, Floats]] = []  # the passes so far, and the gaps' logarithms
        self.tol = constants.lanes.tol_share * max(pack.lanes[0].problem.tol, constants.lanes.least_tol)
        self.gaps = np.ones(len(pack.live))  # relative; 0 for a lane that is not live

    def goes_on(self, passes: float, objectives: Floats, gaps: Floats) -> bool:
        """Takes each lane's objective and absolute gap after so many passes, and ends those that are done."""
        pack = self._pack
        relative = gaps / np.maximum(objectives, TINY)
        # Under a strong penalty any start is within the tolerance, though its scores may rank nothing.
        pack.live &= np.isfinite(relative) & ((relative > self.tol) | (passes == 0))
        self.gaps = np.where(pack.live, relative, 0.0)
        # As a share of the objective, a gap near 1 would hide all progress.
        odds = self.gaps / np.maximum(1 - self.gaps, self.tol)
        logs = np.log(np.maximum(odds, self.tol))
        if self._history:
            logs = np.minimum(logs, self._history[-1][1])
        self._history.append((passes, logs))
        if not pack.live.any() or passes > len(pack.lanes) * self._rival_passes:
            return False
        return passes < self._trial_passes or len(self._history) < 3 or self._is_sooner_together()

    def _is_sooner_together(self) -> bool:
        """Says whether some number of lanes would be done in fewer passes than they need alone."""
        passes, logs = self._history[-1]
        passes_then, logs_then = self._history[(len(self._history) - 1) // 2]
        # So many times the recent progress is still to be made.
        times = ((logs - np.log(self.tol)) / np.maximum(logs_then - logs, TINY))[self._pack.live]
        remaining = np.sort(times) * max(passes - passes_then, 1.0)
        if self._pack.loss.has_kinks:  # the gap then falls as a power of the passes, as pacing.py says
            age = passes + self._trial_passes
            remaining = age * np.expm1(np.sort(times) * np.log(age / (passes_then + self._trial_passes)))
        return bool((remaining <= self._rival_passes * np.arange(1, len(remaining) + 1)).any())

"""Cuts flows between a few nodes down to a circulation, in which each node passes on what it gets."""

import numpy as np

from sps_cli.system.arrays import Array, Floats

ROUNDING = 1e-15  # of all flows together: a smaller imbalance is none
PATHS_PER_NODE = 200  # halving a surplus down to its rounding takes 50


def circulation_shares(flows: Floats) -> Floats:
    """Returns the share of each flows[from, to] that stays in the circulation.

    Any flow is a circulation plus paths from nodes with a surplus to those with a deficit. Those paths are
    taken off, so about as much is lost as was out of balance. If that fails, nothing stays.
    """
    remaining = flows.copy()
    negligible = ROUNDING * float(flows.sum())
    surplus = flows.sum(axis=1) - flows.sum(axis=0)
    for _ in range(PATHS_PER_NODE * len(flows)):
        source = int(surplus.argmax())
        if surplus[source] <= negligible or surplus.min() >= 0:
            return np.divide(remaining, flows, out=np.zeros(flows.shape), where=flows > 0)
        path = _wide_path(remaining, source, surplus, least_width=negligible / flows.size)
        if path is None:
            break
        sink = path[-1]
        edges = (path[:-1], path[1:])
        amount = min(surplus[source], -surplus[sink], remaining[edges].min())
        remaining[edges] -= amount
        surplus[source] -= amount
        surplus[sink] += amount
    return np.zeros(flows.shape)


def _wide_path(flows: Floats, source: int, surplus: Floats, least_width: float) -> list[int] | None:
    """Looks for a path that carries the source's whole surplus, then for one that carries half, and so on."""
    width = surplus[source]
    while True:
        path = _shortest_path(flows, source, surplus, width)
        if path is not None or not width > least_width:
            return path
        width /= 2


def _shortest_path(flows: Floats, source: int, surplus: Floats, width: float) -> list[int] | None:
    """Searches breadth first, over edges of at least this width, for a node that lacks as much."""
    previous = np.full(len(flows), -1)
    previous[source] = source
    frontier: Array = np.array([source])
    while len(frontier):
        wide = flows[frontier] >= width
        reached = np.flatnonzero(wide.any(axis=0) & (previous < 0))
        previous[reached] = frontier[wide[:, reached].argmax(axis=0)]
        sinks = reached[surplus[reached] <= -width]
        if len(sinks):
            backwards = [int(sinks[0])]
            while backwards[-1] != source:
                backwards.append(int(previous[backwards[-1]]))
            return backwards[::-1]
        frontier = reached
    return None

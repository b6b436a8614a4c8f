"""Cuts flows between a few nodes down to a circulation, in which each node passes on what it gets."""

import numpy as np

from sps_cli.system.arrays import Array, Floats

ROUNDING = 1e-15  # of all flows together: a smaller imbalance is none
PATHS_PER_NODE = 200  # halving a surplus down to its rounding takes 50


def circulation_shares(flows: Floats) -> Floats:
    """The share of each flows[from, to] that stays.

    Any flow is a circulation plus paths from nodes with a surplus to those with a deficit. Those paths are
    taken off, so the loss is about the imbalance.
    """
    left, floor = flows.copy(), ROUNDING * float(flows.sum())
    surplus = flows.sum(axis=1) - flows.sum(axis=0)
    for _ in range(PATHS_PER_NODE * len(flows)):
        width = surplus[source := int(surplus.argmax())]
        if width <= floor or surplus.min() >= 0:
            return np.divide(left, flows, out=np.zeros(flows.shape), where=flows > 0)
        while not (path := _path(left, width, source, surplus)) and width > floor / flows.size:
            width /= 2
        if not path:
            break
        edges = path[:-1], path[1:]
        amount = min(surplus[source], -surplus[path[-1]], left[edges].min())
        left[edges] -= amount
        surplus[[source, path[-1]]] += [-amount, amount]
    return np.zeros(flows.shape)


def _path(flows: Floats, width: float, source: int, surplus: Floats) -> list[int]:
    """A shortest one over edges of at least this width, to a node that lacks as much.

    Empty if there is none.
    """
    before = np.full(len(flows), -1)
    frontier: Array = np.array([source])
    before[source] = source
    while len(frontier):
        wide = flows[frontier] >= width
        reached = np.flatnonzero(wide.any(axis=0) & (before < 0))
        before[reached], frontier = frontier[wide[:, reached].argmax(axis=0)], reached
        if len(ends := reached[surplus[reached] <= -width]):
            path = [int(ends[0])]
            while path[-1] != source:
                path.append(int(before[path[-1]]))
            return path[::-1]
    return []

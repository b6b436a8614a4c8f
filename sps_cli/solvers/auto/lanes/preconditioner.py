"""The preconditioner of CG in lanes: the diagonal, and one Gram matrix of the frequent columns for all.

Let G be that matrix without weights, and G = V diag(e) V'. A lane's Hessian on those columns is taken to be
I + s G, where s gives it the right trace. Its inverse V diag(1 / (1 + s e)) V' suits any lane. So all
classes, folds and penalties share one decomposition.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.native.lanes import zero_lanes
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.gram import FrequentBlock
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.team import Watch


class _Spectrum(NamedTuple):
    places: Integers  # of the frequent columns
    shares: Floats  # the eigenvalues, over their sum
    vectors: Array


class LanePreconditioner:
    """A `block_size` of None leaves only the diagonal."""

    def __init__(self, pack: Pack, block_size: int | None, constants: SystemConstants) -> None:
        self._pack = pack
        self._inverse = zero_lanes(pack.rows.columns)
        self._spectrum: _Spectrum | None = None
        self._inverse_values = zero_lanes(0)  # of the lanes' Hessians on the frequent columns
        self._share = constants.jacobi_share
        if block_size is not None:
            name = ("spectrum", block_size)
            self._spectrum = pack.columns.shared(name, lambda: _decompose(pack, block_size, constants))
            self._share = 1.0

    def update(self, curved: Integers, curvatures: Array) -> None:
        """Takes the rows that have curvature, and each row's cost times that."""
        pack = self._pack
        diagonal = pack.summed(pack.rows.combine_squares, curved, curvatures)
        np.multiply(diagonal, self._share, out=self._inverse)
        self._inverse += 1
        np.reciprocal(self._inverse, out=self._inverse)
        if self._spectrum is not None:
            traces = diagonal[self._spectrum.places].sum(axis=0)
            self._inverse_values = (1 / (1 + np.outer(self._spectrum.shares, traces))).astype(np.float32)

    def solve(self, right: Array, out: Array) -> None:
        np.multiply(self._inverse, right, out=out)
        if self._spectrum is not None:
            places, _, vectors = self._spectrum
            out[places] = vectors @ (self._inverse_values * (vectors.T @ right[places]))


def _decompose(pack: Pack, size: int, constants: SystemConstants) -> _Spectrum:
    columns = pack.columns
    ones = np.ones(columns.matrix.rows)
    oracle = Oracle(columns, ones, ones, pack.loss, columns.threads, Watch())
    block = FrequentBlock(oracle, size, constants)
    values, vectors = np.linalg.eigh(block.gram.scaled_sum(ones, 1.0))
    values = np.maximum(values, 0.0)
    return _Spectrum(block.places, values / max(values.sum(), TINY), vectors.astype(np.float32))

"""Fits along falling penalties, where each starts from the one before it on the same rows.

Paths and folds both run on this. The fits of several chains and steps go together in waves, so that they can
share their sweeps or the threads.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sps_cli.data.dataset import Dataset
from sps_cli.data.labels.kinds import Labels
from sps_cli.formulation.choice import formulate
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.linear import LinearModel
from sps_cli.native.matrix import Matrix
from sps_cli.problem.columns import Columns
from sps_cli.settings import Settings
from sps_cli.system.arrays import Integers
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import fit_together
from sps_cli.workflows.harvest import Fit
from sps_cli.workflows.orders import Hooks, Order
from sps_cli.workflows.packing import LANES, lane_plan

if TYPE_CHECKING:
    from sps_cli.solvers.auto.trail.trail import Trail


class Step(Protocol):
    """How to learn a model from rows. Along a chain, the steps differ only in their penalty."""

    def parts(self, labels: Labels) -> list[tuple[Labels, Settings]]:
        """Returns the fits that the model needs."""

    def model(self, labels: Labels, fits: list[Fit]) -> LinearModel:
        """Makes the model from those fits."""


class PlainStep(NamedTuple):
    settings: Settings

    def parts(self, labels: Labels) -> list[tuple[Labels, Settings]]:
        return [(labels, self.settings)]

    def model(self, labels: Labels, fits: list[Fit]) -> LinearModel:
        return fits[0].model


class WholeRows:
    """The rows that several chains take theirs from, with what those share of the columns."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._columns: Columns | None = None

    def adopt(self, columns: Columns, places: Integers) -> None:
        if self._columns is None:
            self._columns = columns.of_all_rows(self._matrix)
        columns.belong_to(self._columns, places)


class Chain:
    """The rows of a sequence of fits. Where they are some of the `whole` rows, they are at `places` there."""

    def __init__(self, data: Dataset, whole: tuple[WholeRows, Integers] | None = None) -> None:
        self.data = data
        self._whole = whole
        self._first: list[Formulation] | None = None
        self._trails: dict[int, dict[int, Trail | None]] = {}  # by part and classifier
        self.latest: list[Fit] = []

    def formulations(self, step: Step) -> list[Formulation]:
        parts = step.parts(self.data.labels)
        if self._first is not None:
            return [first.at(settings) for first, (_, settings) in zip(self._first, parts, strict=True)]
        self._first = [formulate(replace(self.data, labels=labels), settings) for labels, settings in parts]
        if self._whole is not None:
            whole, places = self._whole
            for formulation in self._first:
                whole.adopt(formulation.columns, places)
        return self._first

    def orders(self, formulations: list[Formulation], is_warm: bool, is_last: bool) -> list[Order]:
        orders = []
        for part, formulation in enumerate(formulations):
            order = Order(formulation, None, None if is_last else {})
            if self.latest and is_warm:
                order = Order(formulation, self.latest[part].model, self.latest[part].multipliers)
            if self._trails or not is_last:  # a single fit has no path to follow
                order = order._replace(trails=self._trails.setdefault(part, {}))
            orders.append(order)
        return orders


class Link(NamedTuple):
    """What one step has learnt in one chain."""

    step: int
    chain: int
    model: LinearModel
    fits: list[Fit]


class Budget:
    """The time that so many links share. Without a `time_limit`, each fit has that of its own settings."""

    def __init__(self, time_limit: float | None = None, links: int = 0) -> None:
        self._ends = None if time_limit is None else time.perf_counter() + time_limit
        self._links_left = links

    def take(self, links: int, orders: Sequence[Order]) -> float | None:
        """Returns the time for a wave of so many links."""
        if self._ends is None:
            each = orders[0].formulation.settings.max_time
            return None if each is None else each * len(orders)
        share = links / self._links_left
        self._links_left -= links
        return share * max(self._ends - time.perf_counter(), 0.0)


def run_chains(
    chains: Sequence[Chain], steps: Sequence[Step], budget: Budget, watch: Watch | None
) -> Iterator[Link]:
    """Yields the links of the first step in all chains, then those of the second, and so on."""
    done = 0
    while done < len(steps):
        wave, is_warm = _next_wave(chains, steps[done:])
        is_last = done + len(wave) == len(steps)
        by_link = [
            chain.orders(formulations, is_warm, is_last)
            for of_step in wave
            for chain, formulations in zip(chains, of_step, strict=True)
        ]
        orders = [order for own in by_link for order in own]
        fits: Iterator[Fit] = iter(())
        if orders:  # a fold of one class needs no fit
            fits = iter(fit_together(orders, budget.take(len(by_link), orders), Hooks(watch=watch)))
        for place, own in enumerate(by_link):
            step, number = divmod(place, len(chains))
            chain = chains[number]
            chain.latest = [next(fits) for _ in own]
            model = steps[done + step].model(chain.data.labels, chain.latest)
            yield Link(done + step, number, model, chain.latest)
        done += len(wave)


Wave = list[list[list[Formulation]]]  # by step, chain and part


def _next_wave(chains: Sequence[Chain], steps: Sequence[Step]) -> tuple[Wave, bool]:
    """Returns as many steps as fill the lanes, or else one, and whether earlier fits are a start for them."""
    wave = [[chain.formulations(steps[0]) for chain in chains]]
    first = [formulation for own in wave[0] for formulation in own]
    if not first or first[0].settings.l1:  # it has no lanes
        return wave, True
    crew = first[0].data.crew
    # A plan depends on the free memory, and all members must make the same waves.
    length, is_warm = crew.first(_wave_length(chains, steps, first))
    wave += [[chain.formulations(step) for chain in chains] for step in steps[1:length]]
    return wave, is_warm


def _wave_length(
    chains: Sequence[Chain], steps: Sequence[Step], first: list[Formulation]
) -> tuple[int, bool]:
    """A pack takes as long as its weakest penalty, so it is the first wave that is left short."""
    problems = sum(formulation.classifiers for formulation in first)
    members = first[0].data.crew.size
    workers = members * usable_threads(first[0].settings.threads)
    # Packs of the ascent run side by side. A pack of Newton's method uses all of a member's threads.
    for method, packs in (("ascent", workers), ("newton", members)):
        most_steps = max(1, LANES * packs // problems)
        length = (len(steps) - 1) % most_steps + 1
        weakest = [formulation for chain in chains for formulation in chain.formulations(steps[length - 1])]
        plan = lane_plan(weakest, length * problems, workers)
        if plan is not None and plan.method == method:
            return length, method == "newton"
    return 1, True

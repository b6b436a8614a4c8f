"""From the settings to the rules of an SPS loop, or to the bundle method."""

import math
from functools import partial

from sps_cli.problem.problem import Problem
from sps_cli.problem.sample import RowSample
from sps_cli.settings import Settings
from sps_cli.solvers.paper.band.handover import PublishedThenBand
from sps_cli.solvers.paper.band.steps import BandRules
from sps_cli.solvers.paper.sample_size import Adaptive, Fixed, Geometric, Growth, Linear, ceiling_product
from sps_cli.solvers.paper.spectral import Spectral
from sps_cli.solvers.paper.sps import Rules, SpectralProjectedSubgradient
from sps_cli.solvers.paper.step_size import Backtracking, Diminishing, StepRule, TwoCandidates
from sps_cli.solvers.record import Solver
from sps_cli.system.arrays import Floats

SEARCHING_METHODS = ("ls-sps", "ls-ps")  # the others take the step 1 / k
SPECTRAL_METHODS = ("ls-sps", "sps")  # the others keep their coefficient constant


def first_sample_size(settings: Settings, total: int) -> int:
    """Returns how many of the `total` rows a run starts with."""
    if settings.vss or settings.method == "pegasos":
        return ceiling_product(total, settings.sample_start)
    return total


def growth_rule(settings: Settings, first_size: int, total: int | None) -> Growth:
    """Linear growth adds at each step what geometric growth would add at the first."""
    if settings.method == "pegasos":
        return Fixed()
    if settings.sample_growth == "linear":
        return Linear(ceiling_product(first_size, settings.sample_factor) - first_size)
    if settings.sample_growth == "adaptive":
        return Adaptive(settings.sample_factor, total)
    return Geometric(settings.sample_factor)


def _step_rule(settings: Settings) -> StepRule:
    if settings.method not in SEARCHING_METHODS:
        return Diminishing()
    if settings.line_search == "backtracking":
        return Backtracking(settings.step_lower, settings.step_upper, settings.armijo)
    return TwoCandidates(settings.step_upper, settings.armijo)


def _spectral_rule(settings: Settings, l2: float) -> Spectral:
    if settings.method in SPECTRAL_METHODS:
        low = settings.spectral_min
        high = settings.spectral_max
    else:
        # Pegasos's step is 1 / (2 l2 k). Safeguards that are equal fix the coefficient.
        low = 1 / (2 * l2) if settings.method == "pegasos" else 1.0
        high = low
    start = min(high, max(low, settings.spectral_start))
    return Spectral(settings.spectral_rule, start, low, high, settings.abb_threshold, settings.abb_memory)


def sps_rules(settings: Settings, first_size: int, total: int | None, l2: float) -> Rules:
    """Chooses the rules of a method of the SPS family. `total` is None where there is no last row."""
    pegasos = settings.method == "pegasos"
    return Rules(
        name=settings.method,
        step=_step_rule(settings),
        spectral=_spectral_rule(settings, l2),
        first_size=first_size,
        growth=growth_rule(settings, first_size, total),
        redraw=settings.redraw or pegasos,
        memory=settings.memory,
        # With a constant coefficient there is no y_k, and no need to visit the old sample again.
        difference="mixed" if pegasos else settings.spectral_difference,
        normalise=settings.normalise,
        descent_rounds=settings.descent_rounds if settings.descent and not pegasos else None,
    )


def paper_solver(problem: Problem, settings: Settings, start: Floats) -> Solver:
    """Makes the solver of any named method."""
    if settings.method == "pbm":
        return _bundle_method(problem, settings, start)
    published = _published_method(problem, settings, start)
    width = settings.band_width
    if not width:
        return published
    widest = math.inf if width == "auto" else float(width)
    return PublishedThenBand(problem, published, BandRules(settings.memory, widest, settings.seed))


def _published_method(problem: Problem, settings: Settings, start: Floats) -> SpectralProjectedSubgradient:
    regulariser = problem.regulariser
    rows = problem.oracle.rows
    rules = sps_rules(settings, first_sample_size(settings, rows), rows, regulariser.l2)
    inexact = None
    if regulariser.polyhedron:
        from sps_cli.solvers.paper.inexact import InexactProjection

        inexact = InexactProjection(regulariser.polyhedron, regulariser.size)
    sample = RowSample(problem, settings.seed, settings.shuffle)
    return SpectralProjectedSubgradient(sample, regulariser, problem.certificate, rules, start, inexact)


def _bundle_method(problem: Problem, settings: Settings, start: Floats) -> Solver:
    from sps_cli.solvers.paper.bundle import BundleRules, ProximalBundle

    rows = problem.oracle.rows
    first_size = first_sample_size(settings, rows)
    growth = growth_rule(settings, first_size, rows)
    rules = BundleRules(
        weight=settings.bundle_weight,
        descent=settings.bundle_descent,
        tolerance=settings.bundle_tolerance,
        decay=settings.bundle_decay,
    )
    make_sample = partial(RowSample, problem, settings.seed, settings.shuffle)
    return ProximalBundle(problem, make_sample, first_size, growth, rules, start)

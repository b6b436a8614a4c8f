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


def first_sample_size(settings: Settings, total: int) -> int:
    return (
        ceiling_product(total, settings.sample_start)
        if settings.vss or settings.method == "pegasos"
        else total
    )


def growth_rule(settings: Settings, first_size: int, total: int | None) -> Growth:
    if settings.method == "pegasos":
        return Fixed()
    if settings.sample_growth == "linear":
        return Linear(ceiling_product(first_size, settings.sample_factor) - first_size)
    if settings.sample_growth == "adaptive":
        return Adaptive(settings.sample_factor, total)
    return Geometric(settings.sample_factor)


def _step_rule(settings: Settings) -> StepRule:
    if settings.method not in ("ls-sps", "ls-ps"):
        return Diminishing()
    if settings.line_search == "backtracking":
        return Backtracking(settings.step_lower, settings.step_upper, settings.armijo)
    return TwoCandidates(settings.step_upper, settings.armijo)


def _spectral_rule(settings: Settings, l2: float) -> Spectral:
    low, high = settings.spectral_min, settings.spectral_max
    if settings.method not in ("ls-sps", "sps"):
        low = high = 1 / (2 * l2) if settings.method == "pegasos" else 1.0
    start = min(high, max(low, settings.spectral_start))
    return Spectral(settings.spectral_rule, start, low, high, settings.abb_threshold, settings.abb_memory)


def sps_rules(settings: Settings, first_size: int, total: int | None, l2: float) -> Rules:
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
        descent_rounds=settings.descent_rounds if settings.descent and not pegasos else 0,
    )


def paper_solver(problem: Problem, settings: Settings, start: Floats) -> Solver:
    make_sample, rows = partial(RowSample, problem, settings.seed, settings.shuffle), problem.oracle.rows
    first_size = first_sample_size(settings, rows)
    if settings.method == "pbm":
        from sps_cli.solvers.paper.bundle import Constants, ProximalBundle

        constants = Constants(
            settings.bundle_weight, settings.bundle_descent, settings.bundle_tolerance, settings.bundle_decay
        )
        return ProximalBundle(
            problem, make_sample, first_size, growth_rule(settings, first_size, rows), constants, start
        )
    rules = sps_rules(settings, first_size, rows, problem.regulariser.l2)
    inexact = None
    if polyhedron := problem.regulariser.polyhedron:
        from sps_cli.solvers.paper.inexact import InexactProjection

        inexact = InexactProjection(polyhedron, problem.regulariser.size)
    published = SpectralProjectedSubgradient(
        make_sample(), problem.regulariser, problem.certificate, rules, start, inexact
    )
    width = settings.band_width
    if not width:
        return published
    widest = math.inf if isinstance(width, str) else width
    return PublishedThenBand(problem, published, BandRules(settings.memory, widest, settings.seed))

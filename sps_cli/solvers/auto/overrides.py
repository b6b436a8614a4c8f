"""How tests and benchmarks steer `auto`. This is private, and no option sets it.

with overriding(Overrides(off={"damping"}, observe=print)):
    sps_cli.train(X, y)
"""

from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager

from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.plan import SolverPlan
from sps_cli.solvers.frozen import Frozen

MECHANISMS = (
    # Several problems at once
    "lane-ascent",
    "lane-newton",
    "trail",
    # Presolve
    "pooling",
    "centring",
    "screening",
    "merging",
    # The phases before the last
    "cutting-planes",
    "kernel-dual",
    "kernel-newton",
    "coordinate",
    # Within coordinate ascent
    "shared-sweeps",
    "averaging",
    "damping",
    "subspace-steps",
    "ridge-search",
    # The last phase's ways to step
    "proximal-gram",
    "proximal-columns",
    "working-set",
    "row-space",
    "factorisation",
    # Within CG, and for the block also within descent over columns
    "frequent-block",
    "field-groups",
    # Within descent over columns
    "level-lines",
    "multiplier-repair",
    # After a stall
    "fallback",
)


class Overrides(Frozen):
    """The defaults change nothing.

    The mechanisms in `off` never run. Those in `forced` run wherever they are valid, whether or not they are
    likely to pay; one that is part of another still runs only with that one. Either way the plan stays
    correct. A whole `plan` is run as it is, so it must suit the problem. `observe` is given each
    classifier's plan, on that classifier's thread.
    """

    off: Set[str] = frozenset()
    forced: Set[str] = frozenset()
    plan: SolverPlan | None = None
    constants: AutoConstants = AutoConstants()
    observe: Callable[[SolverPlan], None] | None = None

    def __post_init__(self) -> None:
        named = self.off | self.forced
        unknown = sorted(name for name in named if name not in MECHANISMS)
        if unknown:
            raise ValueError(f"auto has no mechanism {unknown[0]!r}")
        if self.off & self.forced:
            raise ValueError(f"{min(self.off & self.forced)!r} is both forced and off")
        if named and self.plan is not None:
            raise ValueError("a whole plan leaves no mechanism to force or to switch off")


NO_OVERRIDES = Overrides()

# This is one stack for the whole process, because classifiers are solved on worker threads.
_in_force = [NO_OVERRIDES]


def overrides_in_force() -> Overrides:
    return _in_force[-1]


@contextmanager
def overriding(overrides: Overrides) -> Iterator[None]:
    """Applies the overrides to each solver that `make_solver` makes meanwhile, on any thread."""
    _in_force.append(overrides)
    try:
        yield
    finally:
        _in_force.pop()

"""The portfolio with the least conditional value at risk, on made-up scenarios.

CVaR is the minimum over t of t + mean(max(loss - t, 0)) / TAIL, so the unknowns are the shares, which lie on
the simplex, and t, which is free.
"""

import numpy as np
import scipy.optimize
import scipy.sparse

import sps_cli

ASSETS, SCENARIOS, TAIL = 8, 2000, 0.1

_rng = np.random.default_rng(0)
_market = _rng.normal(size=(SCENARIOS, 1)) * np.linspace(-0.3, 1.2, ASSETS)
LOSSES = (
    _market + _rng.standard_t(5, (SCENARIOS, ASSETS)) * np.linspace(0.8, 2.0, ASSETS) - 0.2
)  # in per cent


def cvar(point: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
    losses, threshold = LOSSES[rows], point[-1]
    excess = losses @ point[:-1] - threshold
    beyond = (excess > 0) / (TAIL * len(rows))
    return threshold + beyond @ excess, np.append(beyond @ losses, 1 - beyond.sum())


def project(point: np.ndarray) -> np.ndarray:
    return np.append(sps_cli.project(point[:-1], "simplex"), point[-1])


def solve() -> sps_cli.Result:
    return sps_cli.minimize(
        cvar, np.zeros(ASSETS + 1), rows=SCENARIOS, project=project, vss=True, max_iter=2000
    )


def linear_programme() -> float:
    costs = np.concatenate([np.zeros(ASSETS), [1], np.full(SCENARIOS, 1 / (TAIL * SCENARIOS))])
    excesses = scipy.sparse.hstack([LOSSES, -np.ones((SCENARIOS, 1)), -scipy.sparse.eye(SCENARIOS)])
    budget = [np.arange(len(costs)) < ASSETS]
    bounds = [(0, None)] * ASSETS + [(None, None)] + [(0, None)] * SCENARIOS
    return scipy.optimize.linprog(costs, excesses, np.zeros(SCENARIOS), budget, [1], bounds).fun


if __name__ == "__main__":
    result = solve()
    print(f"shares {result.x[:-1].round(3)}")
    print(f"CVaR {result.fun:.5f}; the linear programme gives {linear_programme():.5f}")

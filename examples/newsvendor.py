"""How much to stock when demand is random and the sampler never runs dry.

The optimum is known: the demand's quantile at (price - cost) / price.
"""

import math

import numpy as np

import sps_cli

COST, PRICE, MEAN_DEMAND = 3.0, 10.0, 20.0


def expected_loss(stock: np.ndarray, demand: np.ndarray) -> tuple[float, np.ndarray]:
    value = COST * stock[0] - PRICE * np.minimum(stock[0], demand).mean()
    return value, np.array([COST - PRICE * (demand > stock[0]).mean()])


def draw_demand(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.exponential(MEAN_DEMAND, count)


def solve() -> sps_cli.Result:
    return sps_cli.minimize(
        expected_loss, [0.0], sampler=draw_demand, project="nonneg", first_size=2000, max_iter=500
    )


def known_optimum() -> float:
    return MEAN_DEMAND * math.log(PRICE / COST)


if __name__ == "__main__":
    result = solve()
    print(
        f"stock {result.x[0]:.2f} after {result.sample_size:,} draws; the quantile is {known_optimum():.2f}"
    )

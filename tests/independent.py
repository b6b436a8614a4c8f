"""The problems again, in plain NumPy and CVXPY, sharing no code with the package."""

import warnings

import numpy as np

# Those of one score a row.
SCALAR_LOSSES = [
    *("hinge", "squared-hinge", "logistic", "absolute", "epsilon-insensitive", "quantile"),
    *("squared", "huber", "squared-epsilon-insensitive"),
]


def losses(name, y, z, epsilon=0.1, quantile=0.5, delta=1.0, **_):
    return {
        "hinge": lambda: np.maximum(0, 1 - y * z),
        "squared-hinge": lambda: np.maximum(0, 1 - y * z) ** 2,
        "logistic": lambda: np.logaddexp(0, -y * z),
        "absolute": lambda: np.abs(y - z),
        "epsilon-insensitive": lambda: np.maximum(0, np.abs(y - z) - epsilon),
        "quantile": lambda: np.maximum(quantile * (y - z), (quantile - 1) * (y - z)),
        "squared": lambda: (y - z) ** 2 / 2,
        "huber": lambda: np.where(abs(y - z) <= delta, (y - z) ** 2 / 2, delta * (abs(y - z) - delta / 2)),
        "squared-epsilon-insensitive": lambda: np.maximum(0, np.abs(y - z) - epsilon) ** 2,
    }[name]()


def objective(X, y, x, b=0.0, loss="hinge", l2=0.001, l1=0.0, weights=None, **constants):
    mean = np.average(losses(loss, y, X @ x + b, **constants), weights=weights)
    return l2 * x @ x + l1 * np.abs(x).sum() + mean


def pull_inside(x, constraint):
    """A feasible point next to one that is feasible up to a solver's tolerance."""
    kind, *numbers = (constraint or "none").split(":")
    numbers = [float(number) for number in numbers]
    if kind in ("ball", "l1-ball"):
        return x / max(1, np.linalg.norm(x, 2 if kind == "ball" else 1) / numbers[0])
    if kind == "simplex":
        return np.maximum(x, 0) / np.maximum(x, 0).sum()
    return x if kind == "none" else np.clip(x, *(numbers or (0, np.inf)))


def cvxpy_optimum(X, y, **options):
    """The objective at CVXPY's solution made feasible: never below the true optimum."""
    import cvxpy as cp

    given = {"loss": "hinge", "l2": 0.001, "l1": 0.0, "epsilon": 0.1, "quantile": 0.5} | options
    # A change of variables, not of the problem: Clarabel needs it where columns differ by many powers of ten.
    sizes = np.where(np.abs(X).max(axis=0) > 0, np.abs(X).max(axis=0), 1)
    scaled, b = cp.Variable(X.shape[1]), cp.Variable()
    x, z = cp.multiply(scaled, 1 / sizes), (X / sizes) @ scaled + (b if given.get("intercept") else 0)
    terms = {
        "hinge": lambda: cp.pos(1 - cp.multiply(y, z)),
        "squared-hinge": lambda: cp.square(cp.pos(1 - cp.multiply(y, z))),
        "logistic": lambda: cp.logistic(-cp.multiply(y, z)),
        "absolute": lambda: cp.abs(y - z),
        "epsilon-insensitive": lambda: cp.pos(cp.abs(y - z) - given["epsilon"]),
        "quantile": lambda: cp.maximum(given["quantile"] * (y - z), (given["quantile"] - 1) * (y - z)),
        "squared": lambda: cp.square(y - z) / 2,
        "huber": lambda: cp.huber(y - z, given.get("delta", 1.0)) / 2,
        "squared-epsilon-insensitive": lambda: cp.square(cp.pos(cp.abs(y - z) - given["epsilon"])),
    }[given["loss"]]()
    weights = given.get("weights", np.ones(len(y)))
    penalty = (given["l2"] * cp.sum_squares(x) if given["l2"] else 0) + (
        given["l1"] * cp.norm1(x) if given["l1"] else 0
    )
    kind, *numbers = (given.get("constraint") or "none").split(":")
    numbers = [float(number) for number in numbers]
    constraints = {
        "none": list,
        "ball": lambda: [cp.norm2(x) <= numbers[0]],
        "box": lambda: [x >= numbers[0], x <= numbers[1]],
        "nonneg": lambda: [x >= 0],
        "l1-ball": lambda: [cp.norm1(x) <= numbers[0]],
        "simplex": lambda: [x >= 0, cp.sum(x) == 1],
    }[kind]()
    problem = cp.Problem(
        cp.Minimize(weights @ terms + weights.sum() * penalty),
        constraints + given.get("further", lambda x: [])(x),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError:  # on some cones it cannot reach those tolerances
            problem.solve(solver=cp.SCS, eps=1e-10)
    point = pull_inside(scaled.value / sizes, given.get("constraint"))
    return objective(X, y, point, float(b.value) if given.get("intercept") else 0.0, **given)


def awkward(kind, seed=0):
    """Small classification problems of the kinds that break solvers."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 150) if "wide" in kind else (200, 12))
    scores = X @ rng.normal(size=X.shape[1])
    y = np.sign(scores + (0 if kind == "separable" else 1.5) * rng.normal(size=len(X)))
    if "unscaled" in kind:
        X = (X + 1) * np.logspace(-3, 6, X.shape[1])
    if kind == "duplicates":
        X, y = (
            np.vstack([X, X[:80], X[:20], np.zeros((15, 12))]),
            np.concatenate([y, y[:80], -y[:20], y[:15]]),
        )
    if kind == "collinear":
        X = np.hstack([X, X[:, :3], X[:, :4] @ rng.normal(size=(4, 3)), 1000 * X[:, :1]])
    return X, y

"""adelie's lasso path on one stored problem. It runs in an environment of its own, as it needs NumPy 1.

The arguments are the problem's file and the file for the results. `paths` writes the one and reads the other.
"""

import statistics
import sys
import time
from typing import Any

import adelie
import numpy as np
import scipy.sparse

DENSE_SHARE = 0.1  # of the entries, from which its dense form is tried too
ENOUGH_SECONDS = 2.0  # after so long, a setting is not timed again


def forms_of(X: Any, threads: int) -> dict[str, Any]:
    forms = {"sparse": adelie.matrix.sparse(X, n_threads=threads)}
    if X.nnz > DENSE_SHARE * X.shape[0] * X.shape[1]:
        forms["dense"] = adelie.matrix.dense(np.asfortranarray(X.toarray()), n_threads=threads)
    return forms


def timed_path(matrix: Any, stored: Any, threads: int) -> tuple[float, Any]:
    """Returns the median of up to five short runs, and the last one's state."""
    y = stored["y"]
    times: list[float] = []
    while len(times) < 5 and sum(times) < ENOUGH_SECONDS:
        glm = adelie.glm.binomial((y > 0).astype(float)) if stored["logistic"] else adelie.glm.gaussian(y)
        started = time.perf_counter()
        state = adelie.grpnet(
            matrix, glm, lmda_path=stored["values"], n_threads=threads, early_exit=False, progress_bar=False
        )
        times.append(time.perf_counter() - started)
    return statistics.median(times), state


def main() -> None:
    stored = np.load(sys.argv[1])
    X = scipy.sparse.csc_matrix((stored["data"], stored["indices"], stored["indptr"]), tuple(stored["shape"]))
    runs = [
        (*timed_path(matrix, stored, threads), f"{form}, {threads}")
        for threads in sorted({1, int(stored["threads"])})
        for form, matrix in forms_of(X, threads).items()
    ]
    seconds, state, setting = min(runs, key=lambda run: run[0])
    np.savez(
        sys.argv[2], seconds=seconds, setting=setting, coef=state.betas.toarray(), intercept=state.intercepts
    )


if __name__ == "__main__":
    main()

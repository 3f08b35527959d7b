"""Solving the sparse equations of a chain."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

Solver = Callable[[np.ndarray], np.ndarray]
_MOST_ITERATIONS = 3000


def _factored(matrix: sparse.csr_array, order: str) -> Solver:
    # These are M-matrices, which need no pivoting.
    options = {"SymmetricMode": True}
    try:
        return linalg.splu(matrix.tocsc(), order, diag_pivot_thresh=0.0, options=options).solve
    except RuntimeError:
        raise ArithmeticError("its equations are singular to rounding") from None


def solver_for(matrix: sparse.csr_array, is_direct: bool) -> Solver:
    """By LU, or where its fill would be too great by BiCGSTAB over symmetric Gauss-Seidel."""
    if is_direct:
        return _factored(matrix, "MMD_AT_PLUS_A")
    diagonal = matrix.diagonal()
    lower, upper = (_factored(part(matrix), "NATURAL") for part in (sparse.tril, sparse.triu))
    sweep = linalg.LinearOperator(matrix.shape, lambda x: upper(diagonal * lower(x)), dtype=float)

    def solve(known: np.ndarray) -> np.ndarray:
        size = np.abs(known).max() or 1.0
        with np.errstate(all="ignore"):
            found, _ = linalg.bicgstab(
                matrix, known / size, M=sweep, rtol=1e-7, maxiter=_MOST_ITERATIONS
            )
            if not np.linalg.norm(matrix @ found - known / size) <= 1e-4 * np.linalg.norm(
                known / size
            ):
                raise ArithmeticError("its iterative solver did not converge")
        return found * size

    return solve


def refined(solve: Solver, matrix: sparse.csr_array, known: np.ndarray) -> np.ndarray:
    found = solve(known)
    return found + solve(known - matrix @ found)


def stationary(generator: sparse.csr_array, is_direct: bool) -> np.ndarray:
    """The stationary distribution, with one state's share fixed and then scaled."""
    leaving, size = -generator.diagonal(), generator.shape[0]
    if size == 1:
        return np.ones(1)
    # The fixed state should be a likely one, and a short run from all states finds one.
    share, balance = np.ones(size), generator.T.tocsr()
    for _ in range(60 if size > 20_000 else 400):
        share += balance @ share / (2 * leaving)
    fixed = np.zeros(size)
    fixed[share.argmax()] = leaving[share.argmax()]
    matrix = (sparse.diags_array(fixed) - balance).tocsr()
    solve = solver_for(matrix, is_direct)
    # The residual is taken from the balance equations, which hold whatever the scale.
    share = solve(fixed)
    for _ in range(1 if is_direct else 2):
        share = share + solve(balance @ share)
    return np.maximum(share / share.sum(), 0)

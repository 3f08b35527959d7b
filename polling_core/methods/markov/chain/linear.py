"""Solving the sparse equations of a chain, by LU or by iteration.

`stages` numbers each state's position in the server's cycle. The moves that do not go back to an
earlier stage form a matrix that is nearly triangular, so it is factored with little fill, and one
solve with it runs the system through a whole cycle. That is the iteration's preconditioner.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from polling_core.numerics.krylov import correction

Map = Callable[[np.ndarray], np.ndarray]
_ROUNDS, _REDUCTION = 3, 1e-6  # of the residual in each round, so that together they reach rounding


def _factored(matrix: sparse.csr_array, order: str = "MMD_AT_PLUS_A") -> Map:
    # These are M-matrices, which need no pivoting.
    options = {"SymmetricMode": True}
    try:
        return linalg.splu(matrix.tocsc(), order, diag_pivot_thresh=0.0, options=options).solve
    except RuntimeError:
        raise ArithmeticError("its equations are singular to rounding") from None


def _one_cycle(matrix: sparse.csr_array, stages: np.ndarray) -> tuple[sparse.csr_array, Map]:
    """The entries whose column is at no earlier stage than their row, and their solver."""
    entries = matrix.tocoo()
    kept = stages[entries.col] >= stages[entries.row]
    onward = sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape
    )
    # SciPy numbers strong components in the order of the graph's edges.
    order = np.argsort(csgraph.connected_components(onward, connection="strong")[1], kind="stable")
    solve, back = _factored(onward[order][:, order], "NATURAL"), np.argsort(order)
    return onward, lambda known: solve(known[order])[back]


def _iterated(apply: Map, cycle: Map, known: np.ndarray) -> np.ndarray:
    """Solves apply(x) = known, with `cycle` as the preconditioner."""
    found = cycle(known)
    for _ in range(_ROUNDS):
        residual = cycle(known - apply(found))
        found = found + correction(lambda x: cycle(apply(x)), residual, _REDUCTION)
    return found


def solver_for(matrix: sparse.csr_array, stages: np.ndarray | None) -> Map:
    """Solves for minus the generator of a chain that ends; by LU if there are no `stages`."""
    if stages is not None:
        cycle = _one_cycle(matrix, stages)[1]
        return lambda known: _iterated(matrix.dot, cycle, known)
    solve = _factored(matrix)

    def refined(known: np.ndarray) -> np.ndarray:
        found = solve(known)
        return found + solve(known - matrix @ found)

    return refined


def stationary(generator: sparse.csr_array, stages: np.ndarray | None) -> np.ndarray:
    """The stationary distribution; by LU if there are no `stages`."""
    if generator.shape[0] == 1:
        return np.ones(1)
    balance = -generator.T.tocsr()
    share = _with_one_fixed(balance) if stages is None else _by_cycles(balance, stages)
    return np.maximum(share / share.sum(), 0)


def _with_one_fixed(balance: sparse.csr_array) -> np.ndarray:
    leaving, size = balance.diagonal(), balance.shape[0]
    # The fixed state should be a likely one, and a short run from all states finds one.
    share = np.ones(size)
    for _ in range(60 if size > 20_000 else 400):
        share -= balance @ share / (2 * leaving)
    fixed = np.zeros(size)
    fixed[share.argmax()] = leaving[share.argmax()]
    solve = _factored((sparse.diags_array(fixed) + balance).tocsr())
    # The residual is taken from the balance equations, which hold whatever the scale.
    share = solve(fixed)
    return share - solve(balance @ share)


def _by_cycles(balance: sparse.csr_array, stages: np.ndarray) -> np.ndarray:
    """A term of rank one makes the equations regular, and their solution add up to 1."""
    onward, cycle = _one_cycle(balance, -stages)
    guess = 0.5 ** np.minimum(np.arange(len(stages)) / 16, 60)  # short queues come first
    for _ in range(4):
        guess = guess - cycle(balance @ guess)
    known = onward @ (guess / guess.sum())
    return _iterated(lambda x: balance @ x + known * x.sum(), cycle, known)

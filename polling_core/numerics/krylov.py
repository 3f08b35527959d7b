"""One round of iterative refinement for a large linear system, by SciPy's Krylov methods."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import linalg

_MAX_BICGSTAB_STEPS = 3000
_MAX_LGMRES_RESTARTS = 100  # each of 30 steps
_SLACK = 30  # the true residual may pass the one that the method tracks by this factor


def correction(
    apply: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    reduction: float,
    least_reduction: float = 0.0,
) -> np.ndarray:
    """The x with apply(x) = residual, to a relative residual of `reduction`.

    BiCGSTAB is tried first, as it is the faster. It can break down, and LGMRES then takes over, and
    need only reach `least_reduction` if that is larger. Raises `ArithmeticError` if both fail.
    """
    size = np.linalg.norm(residual)
    if size == 0:
        return np.zeros_like(residual)
    operator = linalg.LinearOperator((len(residual),) * 2, apply, dtype=float)
    target, acceptable = residual / size, max(reduction, least_reduction)
    attempts = (
        (linalg.bicgstab, reduction, _MAX_BICGSTAB_STEPS),
        (linalg.lgmres, acceptable, _MAX_LGMRES_RESTARTS),
    )
    for method, tolerance, steps in attempts:
        with np.errstate(all="ignore"):
            solution, _ = method(operator, target, rtol=tolerance, maxiter=steps)
            if np.linalg.norm(apply(solution) - target) <= _SLACK * acceptable:
                return solution * size
    raise ArithmeticError("its iterative solver did not converge")

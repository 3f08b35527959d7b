"""Student's interval from the blocks of a run, narrowed by control variates.

Most measures are a ratio of two sums, such as waits over customers. To first order, each block
moves that ratio by its own *effect*, and the spread of the effects gives the interval.

Some sums have a known mean, such as the work that came. Where they ran high, the waits did too. So
the effects are regressed on these *control variates*, which takes out much of their variance.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polling_core.numerics.student import critical_value

_MAX_MISS = 4  # standard errors. A control that is further from 0 has not seen its own tail yet.


class Regression:
    def __init__(self, blocks: int, controls: Iterable[np.ndarray]) -> None:
        """Each control holds a sum for each block, whose mean is known to be 0."""
        usable = [
            control / control.std()
            for control in controls
            if abs(control.mean()) < _MAX_MISS * control.std() / blocks**0.5
        ]
        self._design = np.column_stack([np.ones(blocks), *usable])
        self._solver = np.linalg.pinv(self._design)
        leverages = np.einsum("ij,ji->i", self._design, self._solver)
        # How far leaving a block out moves the intercept, for each unit of that block's misfit.
        self._sway = self._solver[0] / np.maximum(1 - leverages, 1e-9)

    def interval(self, value: Any, residuals: np.ndarray) -> tuple[Any, Any]:
        """`value` corrected by the controls, and its half-width.

        `residuals` holds each block's first-order effect on the value, so its mean is 0. Both come
        from the jackknife: a deviation or a tail is no linear function of the controls, and least
        squares alone would be biased and too sure of itself.
        """
        if len(residuals) == 1:  # the one run of a system with nothing random in it
            return np.maximum(value, 0), 1e-9 * np.abs(value)
        fit = np.tensordot(self._solver, residuals, axes=1)
        count, misfits = len(residuals), residuals - np.tensordot(self._design, fit, axes=1)
        moves = (misfits.T * self._sway).T
        variance = (count - 1) * moves.var(axis=0)
        half_width = critical_value(count - len(fit)) * np.sqrt(variance)
        corrected = value + fit[0] + (count - 1) * moves.mean(axis=0)
        return np.maximum(corrected, 0), half_width + 1e-9 * np.abs(value)

    def ratio(self, top: np.ndarray, bottom: np.ndarray) -> tuple[Any, Any]:
        return self.interval(*linearized(top, bottom))


def linearized(top: np.ndarray, bottom: np.ndarray) -> tuple[Any, np.ndarray]:
    """The ratio of two sums over the blocks, and each block's effect on it."""
    size = np.maximum(bottom.mean(axis=0), 1e-300)
    value = top.mean(axis=0) / size
    return value, (top - value * bottom) / size

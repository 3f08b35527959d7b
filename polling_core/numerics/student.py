"""Student's t distribution. Importing SciPy's would slow an everyday simulation by a tenth."""

import math
from functools import cache

from polling_core.basics.roots import bisect

_CONFIDENCE = 0.95


def _probability_within(angle: float, freedom: int) -> float:
    """P(|t| < sqrt(freedom) tan(angle)): Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine if is_odd else 1.0, 0.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * total) if is_odd else math.sin(angle) * total


@cache
def critical_value(freedom: int) -> float:
    """The half-width of a 95% interval, in standard errors."""
    if freedom < 1:
        return math.nan
    angle = bisect(lambda angle: _probability_within(angle, freedom) < _CONFIDENCE, 0, math.pi / 2)[
        1
    ]
    return math.sqrt(freedom) * math.tan(angle)

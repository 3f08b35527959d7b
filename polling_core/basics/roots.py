"""Bisection, for the paths on which importing SciPy's root finders would outweigh the work."""

from collections.abc import Callable

_MAX_HALVINGS = 200  # reached only where the answer is the lower end itself


def bisect(
    is_below: Callable[[float], bool], low: float, high: float, tolerance: float = 4e-16
) -> tuple[float, float]:
    """A bracket of this relative width around the point at which `is_below` turns false."""
    for _ in range(_MAX_HALVINGS):
        if high - low <= tolerance * high:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return low, high

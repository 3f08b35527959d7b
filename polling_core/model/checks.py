"""Checks of single values, shared by the model's classes."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from polling_core.basics import limits
from polling_core.errors import InputError

ROUNDING = 1e-12
_TYPED_SUM = 1e-9


def require(condition: bool, key: str, message: str) -> None:
    if not condition:
        raise InputError(f"{key} {message}", key)


def check_number(key: str, value: float) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    require(is_number, key, f"must be a finite number, not {value!r}.")


def check_size(key: str, value: float, *, zero: bool = False) -> None:
    """A time or a rate: positive, or zero where that has a meaning."""
    if type(value) is float and limits.SMALLEST <= value <= limits.LARGEST:
        return  # before any message is written, which takes longer than the checks
    check_number(key, value)
    if zero and value == 0:
        return
    require(value > 0, key, f"must be {'0 or more' if zero else 'above 0'}, not {value:g}.")
    require(
        limits.SMALLEST <= value <= limits.LARGEST,
        key,
        f"is {value:g}, outside {limits.SMALLEST:g} to {limits.LARGEST:g}. Use another time unit.",
    )


def check_sizes(key: str, values: Sequence[float]) -> np.ndarray:
    """Many times at once, each of which may be zero."""
    array = np.asarray(values)
    require(array.size > 0, key, "must hold at least one time.")
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        for value in values:
            check_number(key, value)
    array = array.astype(float, copy=False)
    for value in (array.min(), array.max(), array.min(where=array > 0, initial=1.0)):
        check_size(key, float(value), zero=True)
    return array


def check_probability(key: str, value: float) -> None:
    check_number(key, value)
    require(0 <= value <= 1, key, f"is a probability: give 0 to 1, not {value:g}.")


def check_whole(key: str, value: float, most: int) -> None:
    check_number(key, value)
    is_whole = value == int(value) and 1 <= value <= most
    require(is_whole, key, f"must be a whole number from 1 to {most:,}, not {value:.12g}.")


def normalized(key: str, probabilities: Sequence[float], most: int) -> tuple[float, ...]:
    """The probabilities of a distribution, with the rounding of typed decimals divided out."""
    require(1 <= len(probabilities) <= most, key, f"must have 1 to {most:,} entries.")
    for probability in probabilities:
        check_probability(key, probability)
    total = math.fsum(probabilities)
    require(
        abs(total - 1) <= _TYPED_SUM,
        key,
        f"must add up to 1, not {total:.12g}. Fractions such as 1/3 may be written as such.",
    )
    # Leaving a sum that is 1 to rounding alone lets a written system read back unchanged.
    divisor = 1.0 if abs(total - 1) < 1e-15 else total
    return tuple(probability / divisor for probability in probabilities)

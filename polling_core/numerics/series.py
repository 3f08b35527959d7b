"""Truncated Taylor series, so that code written for transforms also yields their moments."""

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any

import numpy as np

Value = Any  # a number, an array, or a Series of either


class Series:
    """terms[0] + terms[1] x + ..., where each term is a number or an array."""

    __array_ufunc__ = None  # makes `array * series` call the series' own operator

    def __init__(self, terms: Sequence[Any]) -> None:
        self.terms = list(terms)

    @classmethod
    def variable(cls, order: int, slope: Any = 1.0) -> "Series":
        return cls([slope * 0.0, slope, *[slope * 0.0] * (order - 1)])

    def map(self, function: Callable[[Any], Any]) -> "Series":
        return Series([function(term) for term in self.terms])

    def __getitem__(self, index: Any) -> "Series":
        return Series([term[index] for term in np.broadcast_arrays(*self.terms)])

    def __neg__(self) -> "Series":
        return Series([-term for term in self.terms])

    def __add__(self, other: Value) -> "Series":
        if isinstance(other, Series):
            return Series([a + b for a, b in zip(self.terms, other.terms)])
        return Series([self.terms[0] + other, *self.terms[1:]])

    def __sub__(self, other: Value) -> "Series":
        return self + -other

    def __rsub__(self, other: Value) -> "Series":
        return -self + other

    def __mul__(self, other: Value) -> "Series":
        if not isinstance(other, Series):
            return Series([term * other for term in self.terms])
        a, b = self.terms, other.terms
        count = min(len(a), len(b))
        return Series([sum(map(mul, a, b[k::-1])) for k in range(count)])

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> "Series":
        """A divisor that starts at 0 is taken to cancel, which costs one order."""
        if not isinstance(other, Series):
            return Series([term / other for term in self.terms])
        a, b = self.terms, other.terms
        if not np.count_nonzero(b[0]):
            a, b = a[1:], b[1:]
        quotient: list[Any] = []
        for k in range(min(len(a), len(b))):
            quotient.append((a[k] - sum(q * b[k - j] for j, q in enumerate(quotient))) / b[0])
        return Series(quotient)

    def __rtruediv__(self, other: Value) -> "Series":
        return Series([other] + [0.0] * (len(self.terms) - 1)) / self

    def substituted_in(self, taylor: Sequence[Any]) -> "Series":
        """f(self), given f's Taylor coefficients at this series' first term."""
        step = Series([0.0, *self.terms[1:]])
        total: Value = taylor[-1]
        for coefficient in taylor[-2::-1]:
            total = step * total + coefficient
        return total


def constant_term(value: Value) -> Any:
    return value.terms[0] if isinstance(value, Series) else value


def termwise(function: Callable[[Any], Any], value: Value) -> Value:
    """Apply a linear map of arrays."""
    if isinstance(value, Series):
        return Series([function(term) for term in np.broadcast_arrays(*value.terms)])
    return function(value)


def either(first: Value, second: Value) -> Value:
    """1 - (1 - first)(1 - second): one minus a product, without losing small values."""
    return first + second - first * second

"""Borst's (1995) cases I and V to VIII: the joint queue lengths when a visit starts and ends.

F_j(z) and G_j(z) are the generating functions of the queue lengths at the start and the end of a
visit to queue j. With gamma(z) = sum of rate_k (1 - z_k), the two steps of a cycle are

    (3.2)   F_(j+1)(z) = G_j(z) sigma_j(gamma(z)),    with sigma_j the switchover's transform,
    (3.13)  G_j(z) = F_j(z; z_j = 0) + c_j(z) (F_j(z; z_j = eta_j(z)) - F_j(z; z_j = 0)).

Here "z_j = 0" picks out an empty queue, which the visit leaves as it is. Otherwise eta_j is what
replaces each customer found, and c_j what the visit adds once; `visits.py` has both. All arguments
in the code are y = 1 - z, which keeps their digits near z = 1.

With infinitely many constant servers eta_j = 1: a visit depends only on whether it finds anyone. So
each step asks for the function only where z_j is 1 or 0, and the equations close on the corners of
the unit cube. A *table* holds a generating function at those corners, with an axis of two entries
for each such queue, and two last axes for points and for unknowns. Running cycles on a table gives
the steady state. One more cycle then gives the value at any z, because each visit replaces its own
axis by the true argument.

At most one queue is *decrementing*: it serves one of those present, and the arrivals that it
admits. Its argument, `free_y`, cannot be held to the corners. With M the steps of a cycle but for
its own visit, the table f at the start of that visit solves

    (I - M c) f = M (1 - c) f_0,

where f_0 is f with that queue empty. A generating function has no pole in the unit disc, although
I - M c is singular at points inside it. That fixes f_0, up to the factor which makes f(1) = 1.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from polling_core.methods.coupled.visits import Visit, total_rate
from polling_core.numerics.series import Series, Value, termwise
from polling_core.numerics.transforms import one_minus_lst

_MAX_CYCLES = 20_000
_MAX_CELLS = 2**20  # of the tables that are held at once
_CIRCLE = 256  # points of the contour on which f must have no poles
# The contour's radius: close enough to 1 to enclose the poles, and far enough for the trapezoid
# rule to reach rounding. It moves with the unit of time, so that rescaling tests that rule too.
_RADIUS, _RADIUS_SWING = 0.87, 0.03
_CONVERGED = 4e-16  # two units in the last place


def _first_equation_divided(terms: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate([higher[:1], term[1:]]) for term, higher in pairwise(terms)]


class Corners:
    """F_j and G_j. A `Value` is an array of points, or a Taylor series when moments are wanted."""

    def __init__(self, visits: list[Visit]) -> None:
        self.visits, count = visits, len(visits)
        self.decrementing = next((j for j, visit in enumerate(visits) if visit.present == 0), None)
        self.anchor = self.decrementing or 0  # the queue at which a cycle is cut
        self.shape = tuple(1 if j == self.decrementing else 2 for j in range(count))
        self.size = int(np.prod(self.shape))
        self._corners = [
            np.array([0.0, 1.0]).reshape([2 if k == j else 1 for k in range(count + 2)])
            for j in range(count)
        ]

    def _point(self, free_y: Value) -> list[Value]:
        """All corners at once: each y_j is 0 and 1 along its own axis."""
        return [free_y if j == self.decrementing else y for j, y in enumerate(self._corners)]

    def _factor(self, j: int, y: list[Value], clock: Value = 0.0) -> Value:
        """c_j(z) of eq. 3.13. `clock` is an s that discounts the time as well."""
        return self.visits[j].replace(y[j], total_rate(self.visits, y, without=j) + clock)[1]

    def _switch(self, j: int, y: list[Value], clock: Value = 0.0) -> Value:
        """sigma_j(gamma(z)) of eq. 3.2."""
        return 1 - one_minus_lst(
            self.visits[j].queue.switchover, total_rate(self.visits, y) + clock
        )

    def _visit(self, table: Value, j: int, factor: Value) -> Value:
        """Eq. 3.13: G_j from the table F_j."""
        anyone, none = (table[(slice(None),) * j + (slice(k, k + 1),)] for k in (0, 1))
        return none + factor * (anyone - none)

    def _carry(self, table: Value, free_y: Value, until: int) -> Value:
        """From the end of the anchor's visit to the start of the next visit to queue `until`."""
        y, j = self._point(free_y), self.anchor
        table = table * self._switch(j, y)
        while (j := (j + 1) % len(y)) != until:
            table = self._visit(table, j, self._factor(j, y)) * self._switch(j, y)
        return table

    def _as_table(self, vectors: Value) -> Value:
        """From a vector over the corners for each point."""
        return termwise(lambda term: term.T.reshape(*self.shape, -1, 1), vectors)

    def _matrices(self, free_y: Value) -> tuple[Value, Value]:
        """M and c at each point. M is found by carrying every unit table through the cycle."""
        y = termwise(lambda term: np.reshape(term, (-1, 1)), free_y)
        identity = np.eye(self.size).reshape(*self.shape, 1, self.size)
        carried = self._carry(identity, y, self.anchor)
        factor = self._factor(self.anchor, self._point(y)) + np.zeros((*self.shape, 1, 1))
        return (
            termwise(lambda term: term.reshape(self.size, -1, self.size).swapaxes(0, 1), carried),
            termwise(lambda term: term.reshape(self.size, -1).T[:, None, :], factor),
        )

    def saturated_arrivals(self) -> float:
        """The decrementing queue's arrivals in a cycle, less those admitted, if it never runs dry.

        The system is stable if this is below 1.
        """
        carried, factor = self._matrices(Series.variable(1, np.ones(1)))
        step = carried * factor
        system = np.eye(self.size) - step.terms[0][0]
        system[0] = np.eye(self.size)[0]
        steady = np.linalg.solve(system, np.eye(self.size)[0])
        return float(1 - step.terms[1][0, 0] @ steady)

    def _solve_series(self, free_y: Series, empty: np.ndarray) -> Series:
        """f as a series about z = 1, which is one order short. `empty` is f_0.

        For L f = r, the terms follow in turn: L_0 f_k = r_k - (L_k f_0 + ... + L_1 f_(k-1)).
        """
        carried, factor = self._matrices(free_y)
        left = termwise(lambda term: term[0], np.eye(self.size) - carried * factor).terms
        right = termwise(lambda term: term[0] @ empty, carried * (1 - factor)).terms
        # The first equation is 0 = 0 at z = 1, and is divided by the variable.
        left, right = _first_equation_divided(left), _first_equation_divided(right)
        terms: list[np.ndarray] = []
        for k, known in enumerate(right):
            lower = sum(left[k - j] @ term for j, term in enumerate(terms))
            terms.append(np.linalg.solve(left[0], known - lower))
        return Series([term[None, :] for term in terms])

    @cached_property
    def _boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """f_0, and the table with the decrementing queue empty at the end of its visit."""
        radius = _RADIUS - _RADIUS_SWING * (np.log2(self.visits[self.anchor].service.mean) % 1)
        z = radius * np.exp(2j * np.pi * (np.arange(_CIRCLE // 2) + 0.5) / _CIRCLE)
        # That is the upper half of the circle; the lower half has the conjugate values.
        carried, factor = self._matrices(1 - z)
        response = np.linalg.solve(np.eye(self.size) - carried * factor, carried * (1 - factor))
        # By Cauchy's formula, f(0) is f's mean on the circle, and those of z f and z^2 f are 0.
        at_zero, *poles = (np.tensordot(z**k, response, axes=1).real / len(z) for k in range(3))
        conditions = np.vstack([at_zero - np.eye(self.size), *poles])
        empty = np.linalg.svd(conditions, full_matrices=False).Vh[-1]  # their null vector
        empty = empty / self._solve_series(Series.variable(1, np.ones(1)), empty).terms[0][0, 0]
        ended = empty + factor[:, 0] * (response @ empty - empty)
        return empty, ended.real.mean(axis=0)

    def _after_decrementing(self, free_y: Value) -> Value:
        """The table at the end of that queue's visit; a `free_y` of None stands for z = 1."""
        empty = self._boundary[0]
        if free_y is None:
            start = self._solve_series(Series.variable(1, np.ones(1)), empty).terms[0]
        elif isinstance(free_y, Series):
            start = self._solve_series(free_y, empty)
        else:
            carried, factor = self._matrices(free_y)
            known = carried * (1 - factor) @ empty[:, None]
            start = np.linalg.solve(np.eye(self.size) - carried * factor, known)[..., 0]
        factor = self._factor(self.anchor, self._point(0.0 if free_y is None else free_y))
        none = self._as_table(empty[None, :])
        return none + factor * (self._as_table(start) - none)

    @cached_property
    def _steady(self) -> np.ndarray:
        """The table at the end of the anchor's visit, with the free z at 1."""
        if self.decrementing is not None:
            return self._after_decrementing(None)
        y, count = self._corners, len(self.visits)
        steps = [
            (j % count, self._switch(j - 1, y), self._factor(j % count, y))
            for j in range(1, count + 1)
        ]
        table = np.ones((*self.shape, 1, 1))
        for _ in range(_MAX_CYCLES):
            last = table
            for j, switch, factor in steps:
                table = self._visit(table * switch, j, factor)
            if np.abs(table - last).max() <= _CONVERGED:
                return table
        raise ArithmeticError("its iteration does not converge")

    def _last_cycle(self, index: int, y: list[Value], clock: Value = 0.0) -> Value:
        """G_index(1 - y), by one cycle in which each axis in turn takes its true argument.

        Eq. 3.13 needs the decrementing queue both free and empty. So until its visit, two tables
        are carried along, each with its own value of that queue's y.
        """
        count, first = len(y), (index + 1) % len(y)
        free_y = None if self.decrementing is None else y[self.decrementing]
        is_free = isinstance(free_y, Series) or np.any(free_y)
        start = self._after_decrementing(free_y) if is_free else self._steady
        branches = [(self._carry(start, free_y, first), free_y)]
        if self.decrementing is not None:
            left_empty = self._as_table(self._boundary[1][None, :])
            branches.append((self._carry(left_empty, 1.0, first), 1.0))
        point = self._point(free_y)
        for j in (step % count for step in range(first, first + count)):
            point[j] = y[j]
            if j == self.decrementing:
                (anyone, _), (none, _) = branches
                branches = [(none + self._factor(j, point, clock) * (anyone - none), free_y)]
            for branch, (table, own_y) in enumerate(branches):
                at = [own_y if k == self.decrementing else value for k, value in enumerate(point)]
                if j != self.decrementing:
                    table = self._visit(table, j, self._factor(j, at, clock))
                if j != index:
                    table = table * self._switch(j, at, clock)
                branches[branch] = (table, own_y)
        return termwise(np.ravel, branches[0][0])

    def _in_pieces(self, index: int, y: list[Value], clock: Value = 0.0) -> Value:
        """`_last_cycle`, for as many points at a time as the memory allows."""
        if any(isinstance(value, Series) for value in y):
            return self._last_cycle(index, y)[0]
        *y, clock = np.broadcast_arrays(*y, clock)
        width = max(_MAX_CELLS // self.size ** (1 + (self.decrementing is not None)), 1)
        pieces = []
        for start in range(0, clock.size, width):
            *part, timed = (v.reshape(-1, 1)[start : start + width] for v in (*y, clock))
            pieces.append(self._last_cycle(index, part, timed))
        return np.concatenate(pieces).reshape(clock.shape)

    def at_end(self, index: int, y: list[Value]) -> Value:
        """G_index(z): the joint generating function at the end of a visit, at z = 1 - y."""
        return self._in_pieces(index % len(y), y)

    def at_start(self, index: int, y: list[Value]) -> Value:
        """F_index(z), eq. 3.2."""
        return self.at_end(index - 1, y) * self._switch(index - 1, y)

    def empty(self, index: int) -> float:
        """The probability that a visit finds its queue empty."""
        if index == self.decrementing:
            return float(self._boundary[0][0])
        table = self._carry(self._steady, 0.0, index)
        return float(table[tuple(int(j == index) for j in range(len(self.visits)))][0, 0])

    def cycle_time(self, index: int, s: np.ndarray) -> np.ndarray:
        """E[exp(-s C)] for the time between the starts of two visits."""
        y = [0.0] * len(self.visits)
        return self._in_pieces((index - 1) % len(y), y, s) * self._switch(index - 1, y, s)

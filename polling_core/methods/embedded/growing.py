"""The steady state on a grid of queue lengths, and how large that grid must be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import linalg

from polling_core.measures.request import Request
from polling_core.methods.base import Declined, too_long
from polling_core.methods.embedded import MAX_CELLS, USEFUL_DEPTH
from polling_core.methods.embedded.counts import beyond
from polling_core.methods.embedded.cycle import Cycle, Period, Trail, Visit, services_needed
from polling_core.methods.markov.chain.sizing import first_caps as rough_caps
from polling_core.model.distributions import Deterministic, squared_variation
from polling_core.model.system import System
from polling_core.stability import is_proven_stable, utilizations

WORK = {False: 4e9, True: 1e11}  # by whether the method was forced; 1e9 is about a second
_CALL = 30_000  # the overhead of one period, in the same unit
_FIRST_DEPTH = 6  # a tail of exp(-depth)
_MAX_GRIDS = 5
_CUT_OFF = 1e-13  # the probability of a visit that is longer than is followed
_TRUSTED = 0.1  # the doubt below which two grids can calibrate it
_SAFETY = 3
_LIGHT = 0.01  # arrivals in the longest period, below which every probability that matters is tiny
# What may be left in a probability however small, by whether the solver keeps its digits.
_NOISE = {False: 1e-15, True: 1e-29}
_MAX_NOISE = 1e-3
_SPREAD = 0.003  # of that noise, in the probabilities that are far from the largest
_MIN_ERROR = {False: 2e-8, True: 1e-9}  # a slowly mixing cycle magnifies that noise
Visits = Callable[[Sequence[int]], list[Visit]]


def visits_of(system: System, caps: Sequence[int]) -> list[Visit]:
    rates, visits = tuple(queue.rate for queue in system.queues), []
    for index, (_, move) in zip(system.route, system.moves):
        queue = system.queues[index]
        most = services_needed(
            queue.rule, queue.load, squared_variation(queue.service), caps[index], _CUT_OFF
        )
        switchover = Period(rates, move) if move.mean else None
        visits.append(Visit(index, queue.rule, Period(rates, queue.service), switchover, most))
    return visits


def _keeps_digits(system: System) -> bool:
    """Whether tiny probabilities decide the results, so that each needs a small relative error."""
    longest = max(
        distribution.mean
        for queue in system.queues
        for distribution in queue.distributions.values()
    )
    return system.can_lose or system.rate * longest < _LIGHT


def _work(system: System, caps: Sequence[int]) -> float:
    cells = math.prod(cap + 1 for cap in caps)
    if cells > MAX_CELLS:
        return math.inf

    def cost(period: Period | None) -> float:
        if period is None or period.distribution is None:
            return 0.0
        if isinstance(period.distribution.completed(), Deterministic):
            return _CALL + cells * (8 + sum(caps) / 12)
        terms = 30 + 10 * sum(period.rates) * period.distribution.mean * (
            1 + squared_variation(period.distribution)
        )
        return (
            terms * len(caps) * (_CALL / 4 + 3 * cells)
            if _keeps_digits(system)
            else 4 * _CALL + cells * 25 * 2 ** len(caps)
        )

    cycle = sum(
        visit.max_services * cost(visit.service) + cost(visit.switchover)
        for visit in visits_of(system, caps)
    )
    use = min(float(utilizations(system)[0].max()), 0.999)
    return cycle * (30 + 8 / (1 - use) + max(caps) / 2)


def first_caps(system: System, is_forced: bool) -> list[int]:
    """Raises `Declined` if a grid that is large enough would take too long."""
    useful = rough_caps(system, USEFUL_DEPTH)
    if (work := _work(system, useful)) > WORK[is_forced]:
        cells = math.prod(cap + 1 for cap in useful)
        raise Declined(f"its grid of about {cells:,} lengths {too_long(work, WORK[True])}")
    return [
        min(max(cap, 6), q.capacity or 10**9)
        for cap, q in zip(rough_caps(system, _FIRST_DEPTH), system.queues)
    ]


def _marginal(probabilities: np.ndarray, index: int) -> np.ndarray:
    return np.moveaxis(probabilities, index, 0).reshape(probabilities.shape[index], -1).sum(axis=1)


class Steady:
    """The steady state of one grid. Sums are over one cycle."""

    def __init__(self, cycle: Cycle, probabilities: np.ndarray) -> None:
        self.cycle, self.probabilities, self.trail = cycle, probabilities, Trail()
        cycle.run(probabilities, self.trail)
        self.caps = [size - 1 for size in cycle.shape]

    def periods(self, index: int) -> list[tuple[np.ndarray, np.ndarray, bool]]:
        """For each: the queue's length at its start, its arrivals, and whether it is served."""
        return [
            (_marginal(c, index), p.at_queue(index), q == index) for p, q, c in self.trail.periods
        ]

    def found(self, index: int) -> np.ndarray:
        """The distribution of the number that a visit finds."""
        own = [c for visit, c in zip(self.cycle.visits, self.trail.found) if visit.queue == index]
        return np.mean([_marginal(probabilities, index) for probabilities in own], axis=0)

    def served(self, index: int) -> float:
        return sum(lengths.sum() for lengths, _, is_served in self.periods(index) if is_served)

    def lost(self, index: int, order: int = 0) -> float:
        """The arrivals past the cap, each weighted by the length that it would make, to `order`."""
        cap, total = self.caps[index], 0.0
        for lengths, counts, _ in self.periods(index):
            past = np.convolve(np.maximum(lengths, 0), beyond(counts))[cap:]
            total += float(past @ (cap + 1.0 + np.arange(len(past))) ** order)
        return total

    def moment(self, index: int, order: int) -> float:
        """A factorial moment of the number that arrivals find waiting.

        The waits rest on it, and in light traffic it is far below that of the number present.
        """
        total = 0.0
        for lengths, counts, is_served in self.periods(index):
            found = np.convolve(lengths, beyond(counts))[int(is_served) : len(lengths)]
            indices = np.arange(float(len(found)))
            total += float(found @ (indices if order == 1 else indices * (indices - 1)))
        return max(total, 1e-300)

    def error_estimate(self, index: int, order: int) -> float:
        """About the relative change that cutting this queue makes in a moment."""
        return self.lost(index, order) * (self.caps[index] + 1) / self.moment(index, order)

    def noise(self, index: int, order: int) -> float:
        """The relative change in a moment or a flow, for a unit of error in every probability."""
        cap = self.caps[index]
        masses, coming = np.array([(n.sum(), beyond(c).sum()) for n, c, _ in self.periods(index)]).T
        arrivals = max(float(masses @ coming), 1e-300)
        # Noise at a long queue is served too, which counts where nearly all cycles are empty.
        weight = arrivals + _SPREAD * cap * coming.max()
        in_moment = (cap + 1) ** (order + 1) * weight / self.moment(index, order)
        return (in_moment + cap / arrivals) * self.probabilities.size**0.5

    def decay(self, index: int) -> float:
        probabilities, cap = np.maximum(self.found(index), 1e-300), self.caps[index]
        near, far = max(cap // 2, 1), max(3 * cap // 4, 2)
        return float(
            np.clip(
                (probabilities[far] / probabilities[near]) ** (1 / max(far - near, 1)), 0.05, 0.9995
            )
        )


def _steady(
    cycle: Cycle, guess: np.ndarray, keeps_digits: bool, gain: float
) -> tuple[Steady, Steady]:
    """The solution, and that before its last round, which shows the solver's error."""
    for _ in range(3):
        guess = cycle.run(guess)
    found = guess / guess.sum()
    before = found
    for turn in range(4 if keeps_digits else 2):
        # Scaled by the last solution, every chance gets the same relative error.
        scale = np.maximum(found, 1e-25) if keeps_digits and turn else np.ones_like(found)
        anchor = found / scale

        def apply(
            x: np.ndarray, scale: np.ndarray = scale, anchor: np.ndarray = anchor
        ) -> np.ndarray:
            change = x.reshape(cycle.shape) * scale
            return ((change - cycle.run(change)) / scale + anchor * change.sum()).ravel()

        missing = ((cycle.run(found) - found) / scale).ravel()
        before, size = found, np.linalg.norm(missing)
        if size < 1e-16:
            break
        operator = linalg.LinearOperator((found.size,) * 2, apply, dtype=float)
        own = gain if turn == 0 or keeps_digits else 0.02
        with np.errstate(all="ignore"):
            change, failed = linalg.bicgstab(operator, missing / size, rtol=own, maxiter=1500)
            if failed or not np.isfinite(change).all():
                change, failed = linalg.lgmres(
                    operator, missing / size, rtol=max(own, 1e-4), maxiter=60
                )
        if failed:
            raise ArithmeticError("its iterative solver did not converge")
        found = found + change.reshape(cycle.shape) * size * scale
        if keeps_digits:
            found = cycle.run(np.maximum(found, 0))
        found = found / found.sum()
    return Steady(cycle, found), Steady(cycle, before)


def _extended(steady: Steady, caps: Sequence[int]) -> np.ndarray:
    probabilities = np.maximum(steady.probabilities, 0)
    for index, cap in enumerate(caps):
        if cap > steady.caps[index]:
            kept, lengths = max(3 * steady.caps[index] // 4, 1), np.arange(cap + 1)
            factors = steady.decay(index) ** np.maximum(lengths - kept, 0)
            probabilities = np.moveaxis(
                np.moveaxis(probabilities, index, -1)[..., np.minimum(lengths, kept)] * factors,
                -1,
                index,
            )
    return np.ascontiguousarray(probabilities)


@dataclass(frozen=True)
class Solved:
    values: np.ndarray
    errors: np.ndarray
    cells: int
    work: float


def solve(
    system: System,
    visits: Visits,
    evaluate: Callable[[Steady], np.ndarray],
    request: Request,
    is_forced: bool,
    order: int = 1,
    floor: float = 0.0,
) -> Solved:
    """`evaluate` on larger grids, until the error is within the tolerance of it or of `floor`.

    The customers lost at the caps give a doubt, and two grids show how the values move with it.
    """
    caps, queues = first_caps(system, is_forced), system.queues
    if system.can_lose:  # a loss needs its whole buffer
        caps = [queue.capacity or cap for queue, cap in zip(queues, caps)]
        if (work := _work(system, caps)) > WORK[is_forced]:
            sizes_in_words = " by ".join(map(str, caps))
            raise Declined(f"its buffers of {sizes_in_words} {too_long(work, WORK[True])}")
    is_cut = [queue.capacity is None for queue in queues]
    guess = np.exp(-sum(np.ix_(*(np.linspace(0, _FIRST_DEPTH, cap + 1) for cap in caps))))
    last: tuple[np.ndarray, float] | None = None
    solved, spent, keeps_digits = None, 0.0, _keeps_digits(system)
    for _ in range(_MAX_GRIDS):
        request.report(f"solving a grid of {guess.size:,} lengths", 0.0)
        gain = 1e-5 if keeps_digits or last is None else max(request.tolerance / 10, 1e-9)
        steady, before = _steady(Cycle(visits(caps), caps, keeps_digits), guess, keeps_digits, gain)
        spent += _work(system, caps)
        error_estimates = [
            steady.error_estimate(k, order) if cut else 0.0 for k, cut in enumerate(is_cut)
        ]
        values, error_estimate = evaluate(steady), sum(error_estimates)
        sizes, longest = (
            np.maximum(np.abs(values), floor),
            max(s.max_services for s in steady.cycle.visits),
        )
        rounding = (
            1e-13 * (1 + max(caps)) ** order
            + abs(steady.trail.cut_off) * (longest * max(caps)) ** order
        )
        noisy = [k for k, queue in enumerate(queues) if (queue.capacity or order + 1) > order]
        noise = _NOISE[keeps_digits] * max((steady.noise(k, order) for k in noisy), default=0.0)
        if noise > _MAX_NOISE:
            raise Declined("a queue is so seldom used that its probabilities are lost in rounding")
        rounding += _MIN_ERROR[keeps_digits]
        errors = _SAFETY * np.abs(values - evaluate(before)) + (rounding + noise) * sizes
        if not any(is_cut):
            return Solved(values, errors, guess.size, spent)
        if last is not None and error_estimate < last[1] / 2:
            moved = np.abs(values - last[0]) * error_estimate / (last[1] - error_estimate)
            solved = Solved(
                values, errors + _SAFETY * moved + error_estimate * sizes, guess.size, spent
            )
            if np.all(_SAFETY * moved + error_estimate * sizes <= request.tolerance * sizes):
                return solved
        last = (values, error_estimate + 1e-15) if error_estimate < _TRUSTED else None
        if error_estimate > 1 and not is_proven_stable(system) and max(caps) > 200:
            raise Declined("its queues do not thin out, so the system may be unstable")
        goal = min(request.tolerance / 20, error_estimate / 30) if last else _TRUSTED / 30
        while True:
            grown = [
                cap + _more(steady, k, error_estimates[k], goal) if is_cut[k] else cap
                for k, cap in enumerate(caps)
            ]
            if _work(system, grown) <= 2 * WORK[is_forced] - spent or goal > error_estimate / 10:
                break
            goal *= 3
        if goal > error_estimate / 10:
            break
        guess, caps = _extended(steady, grown), grown
    if solved is None:
        raise Declined("its grid reached the limit of work before its results converged")
    return solved


def _more(steady: Steady, index: int, error_estimate: float, goal: float) -> int:
    indices = (
        1.25 * math.log(goal / max(error_estimate, 1e-300)) / math.log(steady.decay(index)) + 2
    )
    return math.ceil(min(max(indices, 1), 5 * steady.caps[index]))

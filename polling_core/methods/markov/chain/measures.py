"""Measures and distributions from the truncated chain.

The mean number waiting is a sum over the stationary distribution, and Little's law turns it into
the mean wait. What a visit finds is weighted by the rate at which visits begin in each state.
Deviations and tails need more: `tagged.py` follows one customer until its service starts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import EXCEEDS, PERCENTILES, VISITS, WORST_CASE, Query, Request
from polling_core.measures.results import Distribution, Point
from polling_core.methods.base import MAX_EXACT_ERROR, Answer, Declined, estimated
from polling_core.methods.markov.chain import tagged, truncation
from polling_core.methods.markov.chain.sizing import NAME, first_caps, work_limit
from polling_core.methods.markov.chain.solved import Chain
from polling_core.methods.markov.states.space import Space
from polling_core.model.system import System

_PROBABILITIES = ("loss_probability", *EXCEEDS)
_BY_FOLLOWING = ("std_wait", *PERCENTILES, *EXCEEDS)
_WORK_EXPONENT = 1.15  # of the size; in a larger chain the waits are longer too
_MAX_MOVES = 1e7  # of the chain that follows a customer, at about 90 bytes each
_MOVES_A_STATE = 3  # of that chain, for each state of the system; seldom fewer
_PROBABILITY_FLOOR = 1e-2  # the error of a probability is wanted relative to at least this
_TAIL_ERROR = 1e-11  # of following a tagged customer through a given chain
_UNCONVERGED = "the chain reached its size limit before its results converged"


def _budget(request: Request) -> tagged.Budget:
    """Where a simulation can stand in, the chain should not take much longer than that."""
    if request.method == NAME or request.analytic:
        return tagged.Budget(1.5 * work_limit(request), _MAX_MOVES)
    return tagged.Budget(0.8 * work_limit(request), _MAX_MOVES / 4)


def _least_work_of_percentiles(system: System, keys: list[Key], size: float) -> float:
    """Each step of following a customer passes over all moves, at the rate of the fastest phase."""
    times = [time for q in system.queues for time in (q.service, q.switchover) if time.mean]
    fastest = max(-time.phase_type()[1].min() for time in times)
    spans: dict[int | None, float] = {}
    for key in (key for key in keys if key.name in PERCENTILES):
        in_services = -math.log1p(-float(key.at or 0) / 100)
        span = in_services * system.queues[key.queue or 0].service.mean
        spans[key.queue] = max(span, spans.get(key.queue, 0.0))
    return float(_MOVES_A_STATE * size * fastest * sum(spans.values()))


class _Values:
    """The measures of one chain."""

    def __init__(self, chain: Chain, budget: tagged.Budget) -> None:
        self.chain, self.queues = chain, chain.system.queues
        self.budget = budget
        self.time = cache(self._time)

    def _time(self, index: int, kind: str) -> tagged.Absorption:
        if kind == "wait":
            return tagged.wait_of(self.chain, index, self.budget)
        return self.time(index, "wait").followed_by(self.queues[index].service)

    def waiting(self, index: int) -> float:
        return float(self.chain.probabilities @ self.chain.waiting(index))

    def wait(self, index: int) -> float:
        return self.waiting(index) / self.chain.throughput(index)

    def percentile(self, index: int, kind: str, percent: float) -> float:
        scale = self.wait(index) + self.queues[index].service.mean
        return self.time(index, kind).percentile(percent, scale)

    def of(self, key: Key) -> float:
        chain, index = self.chain, key.queue
        if index is None:
            fed = [j for j, queue in enumerate(self.queues) if queue.rate]
            return sum(map(self.waiting, fed)) / sum(map(chain.throughput, fed))
        kind, queue = key.name.partition("_")[0], self.queues[index]
        if key.name in PERCENTILES:
            return self.percentile(index, kind, float(key.at or 0))
        if key.name in EXCEEDS:
            return self.time(index, kind).tail(float(key.at or 0))
        visits = chain.visit_rates(index)
        formulas: dict[str, Callable[[], float]] = {
            "mean_wait": lambda: self.wait(index),
            "mean_waiting": lambda: self.waiting(index),
            "mean_queue_length": lambda: chain.probabilities @ chain.lengths(index),
            "loss_probability": lambda: 1 - chain.throughput(index) / queue.rate,
            "std_wait": lambda: tagged.deviation_of(chain, index, self.time(index, "wait")),
            "mean_cycle": lambda: 1 / visits.sum(),
            "mean_found": lambda: (
                visits @ chain.polls[:, chain.space.counts][:, index] / visits.sum()
            ),
            "mean_visit": lambda: (
                chain.probabilities @ chain.space.is_visiting(chain.states, index) / visits.sum()
            ),
        }
        return float(formulas[key.name]())


class _Evaluation:
    """The values of the keys on each chain in turn; NaN for those that are given up."""

    def __init__(self, system: System, keys: list[Key], request: Request) -> None:
        self.keys, self.budget = keys, _budget(request)
        self.followed = [key for key in keys if key.name in _BY_FOLLOWING]
        self.given_up: dict[Key, str] = {}
        self.final_size = Space(system, first_caps(system, -math.log(request.tolerance))).size
        self.last: tuple[float, float] | None = None  # the size of a chain, and the work on it
        if _least_work_of_percentiles(system, keys, self.final_size) > self.budget.left:
            self.given_up = {key: tagged.TOO_LONG for key in keys if key.name in PERCENTILES}

    def _share_of_next_chain(self, chain: Chain) -> float:
        """An error takes a second chain, so the first must leave this many times its own work."""
        queues = zip(chain.space.caps, chain.system.queues)
        if self.last or all(cap == queue.capacity for cap, queue in queues):
            return 0.0
        return float(max(self.final_size / chain.space.size, 1) ** _WORK_EXPONENT)

    def _value(self, values: _Values, key: Key) -> float:
        if key in self.given_up:
            return math.nan
        try:
            return values.of(key)
        except Declined as reason:
            alike = (k for k in self.keys if (k.queue, k.name) == (key.queue, key.name))
            self.given_up |= dict.fromkeys(alike, str(reason))
            return math.nan

    def __call__(self, chain: Chain) -> np.ndarray:
        values, found = _Values(chain, self.budget), []
        size, at_start = chain.space.size, self.budget.left
        left = [key for key in self.followed if key not in self.given_up]
        ahead = self._share_of_next_chain(chain)
        expected = self.last[1] * (size / self.last[0]) ** _WORK_EXPONENT if self.last else 0.0
        for key in self.keys:
            if key in left and key not in self.given_up:
                share_done = (left.index(key) + 1) / len(left)
                expected = max(expected, (at_start - self.budget.left) / share_done * (1 + ahead))
                if expected > at_start:
                    self.given_up |= dict.fromkeys(left, tagged.TOO_LONG)
            found.append(self._value(values, key))
        self.last = size, at_start - self.budget.left
        return np.where([key in self.given_up for key in self.keys], math.nan, found)


def _is_given(system: System, key: Key) -> bool:
    if key.name in WORST_CASE or key.name in ("mean_served", "mean_work"):
        return False
    if key.name in VISITS:
        return not (system.rests or system.skip_empty)
    if key.queue is None:
        return key.name == "mean_wait"
    queue = system.queues[key.queue]
    follows = key.name in ("mean_waiting", "mean_queue_length") and queue.capacity is None
    return queue.rate > 0 and key.name != "mean_sojourn" and not follows


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    keys, result = [key for key in wanted if _is_given(system, key)], Answer()
    if any(key.queue is not None and system.queues[key.queue].rate == 0 for key in wanted):
        result.gaps.append("it has no customer to follow at a queue of rate 0")
    if not keys:
        return result
    evaluate = _Evaluation(system, keys, request)
    if len(evaluate.given_up) == len(keys):
        raise Declined(tagged.TOO_LONG)
    floors = np.array([_PROBABILITY_FLOOR * (key.name in _PROBABILITIES) for key in keys])
    order = 2 if any(key.name == "std_wait" for key in keys) else 1
    solved = truncation.solve(system, request, evaluate, floors, order)
    result.detail = f"{solved.size:,} states, {estimated(solved.work)}"
    for key, value, error, floor in zip(keys, solved.values, solved.errors, floors):
        if math.isnan(value) and key in evaluate.given_up:
            result.gaps.append(evaluate.given_up[key])
        else:
            _add_value(result, key, value, error, floor)
    return result


def _add_value(result: Answer, key: Key, value: float, error: float, floor: float) -> None:
    if key.name in PERCENTILES:
        error += _TAIL_ERROR * value
    elif key.name in EXCEEDS:
        error += _TAIL_ERROR
    if key.name in EXCEEDS and value < error <= MAX_EXACT_ERROR * floor:
        result.measures[key] = Measure(value + error, "upper-bound", NAME, None, 0.0)
    else:
        result.add_exact(key, value, error, NAME, fitted=False)


def generating_function(system: System, index: int, z: Sequence[complex]) -> complex:
    """E[product of z_j^N_j] when a visit to the queue begins."""

    def evaluate(chain: Chain) -> np.ndarray:
        visits, counts = chain.visit_rates(index), chain.polls[:, chain.space.counts]
        value = visits @ np.prod(np.array(z, complex) ** counts, axis=1) / visits.sum()
        return np.array([value.real, value.imag])

    solved = truncation.solve(system, Request(method=NAME, tolerance=1e-9), evaluate, np.ones(1))
    if solved.errors.max() > 1e-6:
        raise Declined(_UNCONVERGED)
    return complex(*solved.values)


def _count_probabilities(chain: Chain, query: Query) -> tuple[np.ndarray, np.ndarray]:
    """Each state's counts, and its probability."""
    if query.of == "queue-length":
        return chain.lengths(query.queue)[:, None], chain.probabilities
    visits, counts = chain.visit_rates(query.queue), chain.polls[:, chain.space.counts]
    return (counts if query.joint_at else counts[:, [query.queue]]), visits / visits.sum()


def _time_points(values: _Values, query: Query) -> tuple[Query, np.ndarray]:
    """The query with its points, and the distribution function at them."""
    if not query.at:
        query = replace(query, at=query.grid(values.percentile(query.queue, query.of, 99.9)))
    time = values.time(query.queue, query.of)
    return query, np.array([1 - time.tail(at) for at in query.at])


def _count_points(chain: Chain, query: Query) -> tuple[Query, np.ndarray]:
    """The query with its points, and the distribution function followed by the probabilities."""
    counts, probabilities = _count_probabilities(chain, query)
    if not query.joint_at:
        by_count = np.append(np.bincount(counts[:, 0], probabilities), 0.0)
        query = replace(query, at=query.grid(float(np.searchsorted(by_count.cumsum(), 0.999))))
        indices = np.minimum(query.at, len(by_count) - 1).astype(int)
        return query, np.concatenate([by_count.cumsum()[indices], by_count[indices]])
    at_most = [probabilities @ (counts <= at).all(axis=1) for at in query.joint_at]
    exactly = [probabilities @ (counts == at).all(axis=1) for at in query.joint_at]
    return query, np.array(at_most + exactly)


def distribution(system: System, query: Query, request: Request) -> Distribution:
    queue = system.queues[query.queue]
    may_rest = system.rests or system.skip_empty
    if query.of == "cycle" or (may_rest and query.of.endswith("found")) or queue.rate == 0:
        raise Declined(f"it does not give {query.of} for this queue")
    budget = _budget(request)

    def evaluate(chain: Chain) -> np.ndarray:
        nonlocal query
        # The first chain chooses the points, and the larger ones keep them.
        if query.is_count:
            query, values = _count_points(chain, query)
        else:
            query, values = _time_points(_Values(chain, budget), query)
        return values

    solved = truncation.solve(system, request, evaluate, np.ones(1))
    error = float(solved.errors.max()) + _TAIL_ERROR
    if not math.isfinite(error) or error > MAX_EXACT_ERROR:
        raise Declined(_UNCONVERGED)
    locations = query.joint_at or [int(at) if query.is_count else at for at in query.at]
    values = np.clip(solved.values, 0, 1).tolist()
    probabilities = values[len(locations) :] or [None] * len(locations)
    points = tuple(
        Point(at, cdf, probability, error)
        for at, cdf, probability in zip(locations, values, probabilities)
    )
    return Distribution(query.of, queue.name, "exact", NAME, points)

"""Mean waits and their deviations from the power series: choosing G, the terms and the error."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from polling_core.methods.base import Answer, Declined
from polling_core.methods.conservation import balance_of
from polling_core.methods.markov.series.expansion import Expansion
from polling_core.methods.markov.series.tables import ORDERS, space_for, tabulate
from polling_core.model.disciplines import GATED, Discipline
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.numerics import epsilon
from polling_core.numerics.compiling import announcing
from polling_core.request import Request
from polling_core.results import Key
from polling_core.stability import traffic_limit, utilizations

NAME = "power-series"
_TERMS = (14, 17, 20, 24, 29, 35, 42, 50, 60, 72, 86, 104, 124, 150)
_TRIAL_TERMS = 12
_MEMORY = 1.5e9
WORK = {False: 2.2e9, True: 4.5e9}  # by whether the method was forced; 3e8 is about a second
_MOST_TABLE_STATES = 3e5
# Past these two, the series can settle on a wrong value, and nothing in it shows that. On drawn
# systems the first understated errors came at 15 arrivals, and at 97.8% of the limit.
_MOST_ARRIVALS_A_PHASE = 10
_MOST_USE_WITH_TWO_POLES = 0.95
_LOPSIDED = 0.85  # a queue with this share of the load has a pole of its own close by
_MOST_USE_FOR_DEVIATIONS = 0.99
# Finite buffers have no limit of stability. With twice the traffic in its place, the map (3.1) is
# Blanc's (7.1), which takes all loads into [0, 1), but for a factor on its variable.
_BUFFERED_SCALE = 2.0
_GATE_LIMITS = {1: 50, 2: 29}  # by the number of queues
_USELESS = 0.2  # the relative error past which a value is withheld

Pair = tuple[Expansion, Expansion]
_last: dict[System, Pair] = {}


def _gate_limit(system: System) -> int:
    return _GATE_LIMITS.get(len(system.queues), _TERMS[0])


def at_its_limit(system: System) -> tuple[System, float]:
    """The system at its limit of stability, where the pole lies, and its own share of that.

    The rates are rounded, so that all loads of one system give the same key to the cache.
    """
    factor = _BUFFERED_SCALE if system.can_lose else traffic_limit(system)

    def scaled(queue: Queue) -> Queue:
        if queue.rule == GATED:  # the same series, up to the power of this limit
            queue = replace(queue, discipline=Discipline("g-limited", _gate_limit(system)))
        rate = float(f"{queue.batch_rate * factor:.12e}")
        if queue.is_poisson:
            return replace(queue, arrival_rate=rate, interarrival=None)
        return queue.with_traffic(rate / queue.batch_rate)

    return replace(system.with_queues(scaled), name="", notes=()), 1 / factor


@contextmanager
def expansions(system: System) -> Iterator[Pair]:
    """The last system's series if this is the same one. Only one thread holds them at a time."""
    pair = _last.pop(system, None)
    if pair is None:
        _last.clear()
        pair = _new_expansions(system)
    yield pair
    _last.clear()
    _last[system] = pair


def _new_expansions(system: System) -> Pair:
    """Two series with different G. A trial with G = 0 shows the radius that G must make up for."""
    tables, origin = tabulate(system)
    trial = Expansion(tables, origin, 0.0)
    trial.extend(_TRIAL_TERMS)
    growth = (max(trial.sizes[-2:]) / max(trial.sizes[-6:-4])) ** (1 / 4)
    mapping = max(0.7 * (growth - 1), 0.6)
    return Expansion(tables, origin, mapping), Expansion(tables, origin, 1.6 * mapping + 0.2)


def _check_reach(system: System, use: float) -> None:
    """Decline, from the system alone, where the series' own convergence would mislead."""
    laws = [law for q in system.queues for law in (q.service, q.switchover) if law.mean]
    generators = (law.phase_type()[1] for law in laws)
    longest = max(np.linalg.solve(-g, np.ones(len(g))).max() for g in generators)
    peak_rate = -sum(queue.arrivals.markovian()[0].min() for queue in system.queues)
    if peak_rate * longest > _MOST_ARRIVALS_A_PHASE:
        raise Declined(
            f"{peak_rate * longest:.3g} customers can come during its longest phase, and past "
            f"{_MOST_ARRIVALS_A_PHASE} its error cannot be trusted"
        )
    loads = [queue.load for queue in system.queues]
    is_lopsided = len(loads) > 1 and max(loads) > _LOPSIDED * sum(loads)
    if use > _MOST_USE_WITH_TWO_POLES and (is_lopsided or np.ptp(utilizations(system)[0]) > 1e-12):
        raise Declined(
            f"above {_MOST_USE_WITH_TWO_POLES:.0%} of the limit of stability, its error can be "
            "trusted only if all queues share that limit, and none has nearly all the load"
        )


def affordable_terms(system: System, use: float, is_forced: bool) -> list[int]:
    _check_reach(system, use)
    has_gates, count = Feature.GATED in system.features, len(system.queues)
    if (has_gates or system.can_lose) and not is_forced:
        raise Declined("gates and capacities are left to the chains, which are faster for them")
    space = space_for(at_its_limit(system)[0])
    width = space.size / math.prod(cap + 1 for cap in space.caps)
    if space.size > _MOST_TABLE_STATES or space.size * width > 5e7:
        raise Declined(f"its table of {space.size:,.0f} states is too large")
    width *= 1.5 if max(space.caps) > 2 else 1

    def memory(terms: int) -> float:
        return (
            16 * width * (math.comb(terms + count, count) + math.comb(terms + count - 2, count - 1))
        )

    def work(terms: int) -> float:
        return math.comb(terms + count + 1, count + 1) * (width + 2) * (count + 3)

    # A limit of k, or arrivals of k phases, first shows in the kth power. Until well past it,
    # the series is that of another system, and would seem to have settled.
    limits = [int(q.rule.limit) if q.rule.limit < math.inf else 1 for q in system.queues]
    fewest = 11 + 3 * max(limit * phases for limit, phases in zip(limits, space.arrival_phases))
    fewest = max([fewest, *(11 + 2 * (queue.capacity or 0) for queue in system.queues)])
    most = _gate_limit(system) if has_gates else _TERMS[-1]
    needed = fewest if is_forced else max(round(36 * use), fewest)
    terms = [
        m
        for m in _TERMS
        if fewest <= m <= most and memory(m) <= _MEMORY and work(m) <= WORK[is_forced]
    ]
    if not terms or terms[-1] < needed:
        raise Declined(
            f"{needed} terms need {math.comb(needed + count, count) * width:,.0f} coefficients "
            f"({memory(needed) / 1e9:.2g} GB), which is past its limit of work or memory"
        )
    return terms


def factorial_moment(pair: Pair, x: float, terms: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """A factorial moment of each length. Its error spans the orders, both G, and fewer terms."""
    sums = [expansion.sums(x, terms, order) for expansion in pair]
    values, spreads = np.array([epsilon.limit(rows) for rows in sums]).swapaxes(0, 1)
    earlier = np.array([epsilon.limit(rows[: terms * 5 // 6])[0] for rows in sums])
    doubts = spreads + np.abs(values - earlier)
    best = doubts.argmin(axis=0)[None, :]
    value, doubt = (np.take_along_axis(part, best, axis=0)[0] for part in (values, doubts))
    # The double pole of a second moment is harder to extrapolate, and a large G costs digits.
    spread = 2 * (order if order <= ORDERS else 1) * (doubt + np.abs(values[0] - values[1]))
    rounding = 1e-11 * (1 + pair[0].mapping * x) ** 4 / (1 - x)
    return value, spread + rounding * np.abs(value)


def _estimates(
    system: System, pair: Pair, x: float, terms: int, std: bool
) -> dict[Key, tuple[float, float]]:
    rate, service, square = np.array(
        [(q.rate, q.service.mean, q.service.variance) for q in system.queues]
    ).T
    length, length_error = factorial_moment(pair, x, terms, order=1)
    found, admitted, doubt = {}, np.ones(len(rate)), np.zeros(len(rate))
    if system.can_lose:  # a Poisson arrival sees a full buffer for the share of time that it is
        loss, doubt = factorial_moment(pair, x, terms, order=ORDERS + 1)
        found = {Key(j, "loss_probability"): (loss[j], doubt[j]) for j in range(len(rate))}
        admitted = 1 - loss
    wait = length / rate / admitted - service
    error = (length_error + length * doubt / admitted) / rate / admitted
    if law := balance_of(system):  # eq. 3.9: some wait is off by at least this much
        error = np.maximum(error, 2 * abs(law.weights @ wait - law.total) / law.weights.sum())
    found |= {Key(j, "mean_wait"): (wait[j], error[j]) for j in range(len(rate))}
    if (
        std
        and not system.can_lose
        and Feature.LONGEST_QUEUE not in system.features
        and x <= _MOST_USE_FOR_DEVIATIONS
    ):
        second, second_error = factorial_moment(pair, x, terms, order=2)
        variance = (second - length**2) / rate**2 - square  # eq. 3.7
        doubt = second_error / rate**2 + 2 * (wait + service) * error
        deviation = np.sqrt(np.maximum(variance, 1e-300))
        for j, queue in enumerate(system.queues):
            if queue.is_poisson:
                found[Key(j, "std_wait")] = (
                    deviation[j],
                    doubt[j] / (deviation[j] + np.sqrt(max(variance[j] - doubt[j], 0))),
                )
    return found


def answer(system: System, wanted: list[Key], request: Request) -> Answer:
    keys = [
        key
        for key in wanted
        if key.queue is not None and key.name in ("mean_wait", "std_wait", "loss_probability")
    ]
    if not keys:
        return Answer()
    limiting, x = at_its_limit(system)
    schedule = affordable_terms(system, x, request.method == NAME)
    best: dict[Key, tuple[float, float]] = {}
    worst, stalled, std = math.inf, 0, any(key.name == "std_wait" for key in keys)
    with (
        announcing(request.report, "the power series"),
        expansions(limiting) as pair,
        ThreadPoolExecutor(min(request.jobs or 2, 2)) as pool,
    ):
        for terms in schedule:
            request.report(f"power series, {terms} terms", terms / schedule[-1])
            list(pool.map(Expansion.extend, pair, [terms] * 2))
            with np.errstate(all="ignore"):
                found = _estimates(system, pair, x, terms, std)
            found = {key: found[key] for key in keys if key in found}
            errors = [e / v if e < 1e9 * v else math.inf for v, e in found.values()]
            reached = float(np.nan_to_num(errors, nan=math.inf, posinf=math.inf).max(initial=0.0))
            # High powers drown in rounding, so the best stage is kept, and not the last.
            best, worst, stalled = (
                (found, reached, 0) if reached < worst else (best, worst, stalled + 1)
            )
            if worst <= request.tolerance or stalled == 4:
                break
    result = Answer(detail=f"{terms} terms, G = {pair[0].mapping:.2g} and {pair[1].mapping:.2g}")
    for key, (value, error) in best.items():
        if error <= _USELESS * value:
            result.add_exact(key, value, error, NAME, fitted=False)
    if len(result.measures) < len(best) or not worst < math.inf:
        result.gaps.append("the series did not settle")
    if len(found) < len(keys):
        result.gaps.append(
            "deviations need Poisson arrivals, an order that ignores the lengths, and at most "
            f"{_MOST_USE_FOR_DEVIATIONS:.0%} of the limit of stability"
        )
    return result

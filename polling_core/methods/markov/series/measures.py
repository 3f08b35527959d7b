"""Mean waits and their deviations from the power series: choosing G, the terms and the error.

The series in the load x seldom converges as far as x = 1, the limit of stability. Blanc's (1988)
map (3.1), with its parameter G, moves the offending singularities away, and Wynn's epsilon
algorithm sums what is left. No bound on the error is known. So two series with different G are
summed, and the error covers their difference, the change over the last sixth of the terms, and
any breach of the pseudo-conservation law. Little's law turns the lengths into waits.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from polling_core.measures.measure import Key
from polling_core.measures.request import Request
from polling_core.methods.base import Answer, estimated
from polling_core.methods.conservation import balance_of
from polling_core.methods.markov.series.expansion import Expansion
from polling_core.methods.markov.series.sizing import at_its_limit, work_of
from polling_core.methods.markov.series.tables import ORDERS, tabulate
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.numerics import epsilon
from polling_core.numerics.compiling import announcing

NAME = "power-series"
_PILOT_TERMS = 12
# The map (3.1) stretches the series by 1 + G x. Short of a few terms for each unit of that, a rare
# long phase has not shown yet, and the sums rest on a plateau.
_TERMS_A_STRETCH = 3
_MAX_USE_FOR_DEVIATIONS = 0.99
_USELESS = 0.2  # the relative error past which a value is withheld
_MAX_STAGES_WITHOUT_GAIN = 5

_Estimates = dict[Key, tuple[float, float]]  # a value and its error
Pair = tuple[Expansion, Expansion]
_last: dict[System, Pair] = {}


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
    """Two series with different G. A short one with G = 0 shows how large G must be."""
    tables, origin = tabulate(system)
    pilot = Expansion(tables, origin, 0.0)
    pilot.extend(_PILOT_TERMS)
    growth = (max(pilot.sizes[-2:]) / max(pilot.sizes[-6:-4])) ** (1 / 4)
    mapping = max(0.7 * (growth - 1), 0.6)
    return Expansion(tables, origin, mapping), Expansion(tables, origin, 1.6 * mapping + 0.2)


def factorial_moment(pair: Pair, x: float, terms: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """A factorial moment of each length. Its error spans the orders, both G, and fewer terms."""
    sums = [expansion.sums(x, terms, order) for expansion in pair]
    values, spreads = np.array([epsilon.limit(rows) for rows in sums]).swapaxes(0, 1)
    earlier = np.array([epsilon.limit(rows[: terms * 5 // 6])[0] for rows in sums])
    error_estimates = spreads + np.abs(values - earlier)
    best = error_estimates.argmin(axis=0)[None, :]
    value, error_estimate = (
        np.take_along_axis(part, best, axis=0)[0] for part in (values, error_estimates)
    )
    # The double pole of a second moment is harder to extrapolate, and a large G costs digits.
    spread = (
        2 * (order if order <= ORDERS else 1) * (error_estimate + np.abs(values[0] - values[1]))
    )
    rounding = 1e-11 * (1 + pair[0].mapping * x) ** 4 / (1 - x)
    return value, spread + rounding * np.abs(value)


def _estimates(system: System, pair: Pair, x: float, terms: int, std: bool) -> _Estimates:
    rate, service, square = np.array(
        [(q.rate, q.service.mean, q.service.variance) for q in system.queues]
    ).T
    length, length_error = factorial_moment(pair, x, terms, order=1)
    found, admitted, error_estimate = {}, np.ones(len(rate)), np.zeros(len(rate))
    if system.can_lose:  # a Poisson arrival sees a full buffer for the share of time that it is
        loss, error_estimate = factorial_moment(pair, x, terms, order=ORDERS + 1)
        found = {Key(j, "loss_probability"): (loss[j], error_estimate[j]) for j in range(len(rate))}
        admitted = 1 - loss
    wait = length / rate / admitted - service
    error = (length_error + length * error_estimate / admitted) / rate / admitted
    if law := balance_of(system):  # eq. 3.9: some wait is off by at least this much
        error = np.maximum(error, 2 * abs(law.weights @ wait - law.total) / law.weights.sum())
    found |= {Key(j, "mean_wait"): (wait[j], error[j]) for j in range(len(rate))}
    if (
        std
        and not system.can_lose
        and Feature.LONGEST_QUEUE not in system.features
        and x <= _MAX_USE_FOR_DEVIATIONS
    ):
        second, second_error = factorial_moment(pair, x, terms, order=2)
        variance = (second - length**2) / rate**2 - square  # eq. 3.7
        error_estimate = second_error / rate**2 + 2 * (wait + service) * error
        deviation = np.sqrt(np.maximum(variance, 1e-300))
        for j, queue in enumerate(system.queues):
            if queue.is_poisson:
                found[Key(j, "std_wait")] = (
                    deviation[j],
                    error_estimate[j]
                    / (deviation[j] + np.sqrt(max(variance[j] - error_estimate[j], 0))),
                )
    return found


def _largest_relative_error(found: _Estimates) -> float:
    errors = [error / value if error < 1e9 * value else math.inf for value, error in found.values()]
    return float(np.nan_to_num(errors, nan=math.inf, posinf=math.inf).max(initial=0.0))


def _best_estimates(
    system: System, pair: Pair, x: float, schedule: list[int], keys: list[Key], request: Request
) -> tuple[_Estimates | None, int]:
    """Add terms until the tolerance is met. Returns the best values, and the last count of terms.

    High powers drown in rounding, so the best are not always the last.
    """
    best, least_error, since_best = None, math.inf, 0
    std = any(key.name == "std_wait" for key in keys)
    fewest = min(_TERMS_A_STRETCH * (1 + pair[1].mapping * x), schedule[-1])
    with ThreadPoolExecutor(min(request.jobs or 2, 2)) as pool:
        for terms in (terms for terms in schedule if terms >= fewest):
            request.report(f"power series, {terms} terms", terms / schedule[-1])
            list(pool.map(Expansion.extend, pair, [terms] * 2))
            with np.errstate(all="ignore"):
                found = _estimates(system, pair, x, terms, std)
            found = {key: found[key] for key in keys if key in found}
            since_best += 1
            if (error := _largest_relative_error(found)) < least_error:
                best, least_error, since_best = found, error, 0
            if least_error <= request.tolerance or since_best == _MAX_STAGES_WITHOUT_GAIN:
                break
    return best, terms


def answer(system: System, wanted: list[Key], request: Request, schedule: list[int]) -> Answer:
    """`schedule` holds the numbers of terms at which to sum."""
    names = ("mean_wait", "std_wait", "loss_probability")
    keys = [key for key in wanted if key.queue is not None and key.name in names]
    if not keys:
        return Answer()
    limiting, x = at_its_limit(system)
    with announcing(request.report, "the power series"), expansions(limiting) as pair:
        best, terms = _best_estimates(system, pair, x, schedule, keys, request)
    mappings = f"G = {pair[0].mapping:.2g} and {pair[1].mapping:.2g}"
    result = Answer(detail=f"{terms} terms, {mappings}, {estimated(work_of(system, terms))}")
    for key, (value, error) in (best or {}).items():
        if error <= _USELESS * value:
            result.add_exact(key, value, error, NAME, fitted=False)
    if best is None or len(result.measures) < len(best):
        result.gaps.append("the series did not converge")
    if best is not None and len(best) < len(keys):
        result.gaps.append(
            "deviations need Poisson arrivals, an order that ignores the lengths, and at most "
            f"{_MAX_USE_FOR_DEVIATIONS:.0%} of the limit of stability"
        )
    return result

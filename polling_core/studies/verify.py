"""Every method that applies, side by side, and whether they contradict each other."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.measures import derived, flows, infinite
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import MEANS, Request, in_own_unit
from polling_core.measures.results import SCHEMA, Result
from polling_core.methods.baba import moment_bounds
from polling_core.methods.base import Declined
from polling_core.methods.columns import Columns
from polling_core.methods.conservation import LIMITED_LAW_SUPPORTS, Balance, balance, balance_of
from polling_core.methods.worst_case import WorstCase
from polling_core.model.system import System
from polling_core.solver import registry
from polling_core.stability import check_stability
from polling_core.stability.overload import saturating
from polling_core.studies.flows import flow_checks

FALSE_ALARM = 1e-3  # the probability that a correct system fails, over all of its comparisons
_FREEDOM = 12  # fewer than the simulator has, to allow for skewed batch means


class _Check(Request):
    @property
    def is_a_check(self) -> bool:
        return True


@dataclass(frozen=True, repr=False)
class Verification:
    """Each method's `results` by its name, whether they `agree`, and any `disagreements`.

    >>> "simulation" in verify(ring, precision=0.1).results
    True
    """

    system: System
    results: dict[str, Result]
    compared: tuple[Key, ...]
    residuals: dict[str, float]  # of the conservation law, relative
    circular: tuple[str, ...]  # the methods that used the law, so that their residual is no test
    declined: dict[str, str]
    disagreements: tuple[str, ...]
    comparisons: int

    @property
    def agree(self) -> bool:
        return not self.disagreements

    def __repr__(self) -> str:
        count = len(self.disagreements)
        return f"<Verification: {count} disagreements in {self.comparisons} comparisons>"

    def to_dict(self) -> dict[str, Any]:
        methods = []
        for name, result in self.results.items():
            parts = {key: result.to_dict()[key] for key in ("system", "queues", "notes")}
            law = {
                "conservation_residual": self.residuals.get(name),
                "uses_conservation_law": name in self.circular,
            }
            methods.append({"method": name, **law, **parts})
        return {
            "schema": SCHEMA,
            "name": self.system.name or None,
            "load": self.system.load,
            "agree": not self.disagreements,
            "comparisons": self.comparisons,
            "disagreements": list(self.disagreements),
            "methods": methods,
            "declined": self.declined,
        }


@dataclass
class _Tally:
    comparisons: int = 0
    disagreements: list[str] = field(default_factory=list)


def verify(system: System, request: Request) -> Verification:
    system = system.in_visiting_order()
    if request.overload:
        overloaded = registry.solve(system, Request(overload=True, precision=0.1)).overloaded
        system = saturating(system, overloaded) or system
    check_stability(system)
    request = _Check(**vars(request))
    keys = [in_own_unit(key, system) for key in request.keys(system)]
    endless, _ = infinite.split_off(system, keys)
    keys = flows.asked_of_methods(system, (key for key in keys if key not in endless))
    results, declined = _ask_every_method(system, keys, request)
    primary = derived.primary(system, keys)
    compared = tuple(key for key in primary if key in keys and key.name not in MEANS[1:])
    stretch, tally = _stretch(len(compared) + 1), _Tally()
    circular = tuple(method.name for method in registry.METHODS if method.uses_conservation_law)
    for key in compared:
        _compare_methods(tally, system, results, key, circular, stretch)
    if "simulation" in results:
        checks = list(flow_checks(results["simulation"], request, stretch))
        tally.comparisons += len(checks)
        tally.disagreements += filter(None, checks)
    residuals = _check_conservation(tally, results, circular, stretch)
    disagreements = tuple(tally.disagreements)
    return Verification(
        system, results, compared, residuals, circular, declined, disagreements, tally.comparisons
    )


def _ask_every_method(
    system: System, keys: list[Key], request: Request
) -> tuple[dict[str, Result], dict[str, str]]:
    """The results by method, and the reasons of those that declined."""
    results, declined = {}, {}
    for method in registry.METHODS:
        if method.name == WorstCase.name and not request.worst_case:
            continue
        try:
            answer = registry.consult(method, system, keys, request)
            notes = tuple(dict.fromkeys((*system.notes, *answer.notes)))
            results[method.name] = Result(system, answer.measures, notes)
        except Declined as reason:
            declined[method.name] = str(reason)
    if not results:
        raise NoMethodError(f"No method can answer: {declined['simulation']}.")
    return results, declined


def _compare_methods(
    tally: _Tally,
    system: System,
    results: dict[str, Result],
    key: Key,
    circular: tuple[str, ...],
    stretch: float,
) -> None:
    """Each pair of claims on one measure must overlap. An approximation claims nothing."""
    claims = [(name, r.measures[key]) for name, r in results.items() if key in r.measures]
    claims = [(name, measure) for name, measure in claims if measure.kind != "approximation"]
    is_the_law = key.name == "weighted_wait" or (system.is_symmetric and key.name == "mean_wait")
    owner = "the system" if key.queue is None else f'"{system.customer_classes[key.queue].name}"'
    for (first, a), (second, b) in itertools.combinations(claims, 2):
        if not (is_the_law and {first, second} <= set(circular)):
            tally.comparisons += 1
        (low_a, high_a), (low_b, high_b) = _span(a, stretch), _span(b, stretch)
        if max(low_a, low_b) > min(high_a, high_b):
            tally.disagreements.append(
                f"{key.path} of {owner}: {first} {_claim(a)}, but {second} {_claim(b)}."
            )


def _check_conservation(
    tally: _Tally, results: dict[str, Result], circular: tuple[str, ...], stretch: float
) -> dict[str, float]:
    """Returns each method's relative residual."""
    residuals = {}
    for name, result in results.items():
        if check := _conservation(result, stretch):
            residual, holds = check
            residuals[name] = residual
            if holds is not None and name not in circular:
                tally.comparisons += 1
            if holds is False:
                tally.disagreements.append(
                    f"{name} breaks the conservation law by {residual:+.2g}."
                )
    return residuals


def _stretch(comparisons: int) -> float:
    """From a 95% interval to one that allows for all the comparisons, after Bonferroni."""
    from scipy.special import stdtrit

    return float(stdtrit(_FREEDOM, 1 - FALSE_ALARM / (2 * comparisons)) / stdtrit(_FREEDOM, 0.975))


def _span(measure: Measure, stretch: float) -> tuple[float, float]:
    slack = 1e-12 * measure.value
    if measure.kind == "upper-bound":
        return (measure.lower or 0.0) - slack, measure.value + slack
    reach = (measure.error or 0.0) * (stretch if measure.kind == "simulation" else 1) + slack
    return measure.value - reach, measure.value + reach


def _claim(measure: Measure) -> str:
    if measure.kind == "upper-bound":
        return f"puts it between {measure.lower or 0:.7g} and {measure.value:.7g}"
    return f"gives {measure.value:.10g} ± {measure.error:.2g}"


def _lowest_and_highest_balance(system: System) -> tuple[Balance, Balance] | None:
    if exact := balance_of(system):
        return exact, exact
    if system.beyond(LIMITED_LAW_SUPPORTS):
        return None
    columns = Columns.of(system)
    high, low = (balance(columns, moment) for moment in moment_bounds(columns))
    return low, high


def _conservation(result: Result, stretch: float) -> tuple[float, bool | None] | None:
    """The relative residual of the law, or of Baba's bounds on it, and whether it is allowed."""
    system = result.system
    fed = [index for index, queue in enumerate(system.customer_classes) if queue.rate]
    waits = [
        result.measures[key] for index in fed if (key := Key(index, "mean_wait")) in result.measures
    ]
    if not fed or len(waits) < len(fed) or waits[0].kind == "upper-bound":
        return None
    if (balances := _lowest_and_highest_balance(system)) is None:
        return None
    low, high = balances
    total = float(high.weights[fed] @ [wait.value for wait in waits])
    miss = total - min(max(total, low.total), high.total)
    reach = high.weights[fed] @ [np.ptp(_span(wait, stretch)) / 2 for wait in waits] + high.rounding
    is_estimate = any(wait.kind == "approximation" for wait in waits)
    return miss / (high.total or math.inf), None if is_estimate else bool(abs(miss) <= reach)

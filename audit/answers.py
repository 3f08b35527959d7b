"""Every value of every method, against the others, the simulator, and an equivalent system.

The equivalent system has other names, another unit of time and, where that is the same system,
another first queue. Its symmetry is hidden, so that no queue's results are copied from another's.
"""

import itertools
import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import polling_core as pc
from audit.findings import Findings
from audit.verdicts import is_seen_to_grow, is_seen_to_settle, may_hold_the_server_for_ages
from polling_core.measures import flows, infinite
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import (
    EXCEEDS,
    PROBABILITIES,
    STOCK,
    WORST_CASE,
    Request,
    in_own_unit,
)
from polling_core.methods.approximations.answers import kind_of
from polling_core.methods.approximations.correction import ERRORS, stored
from polling_core.methods.base import Answer, Declined
from polling_core.methods.simulation.stream import NEVER_EMPTY
from polling_core.model.distributions import Pareto
from polling_core.model.symmetry import may_rotate
from polling_core.solver import identities, registry
from polling_core.solver.contradictions import REPORT
from polling_core.stability import is_proven_stable

Measures = dict[Key, Measure]
_COUNTS = (
    "mean_waiting",
    "mean_queue_length",
    "mean_found",
    "mean_served",
    "mean_left",
    "utilization",
    *STOCK,
)
_SUSPICIOUS = 2.0  # half-widths. Chance gets this far, so it must do so again on other seeds.
_REPEATS = 2
_CUSTOMERS = 400_000


class _Independent(Request):
    """Keeps the simulator from leaning on the conservation law."""

    @property
    def is_a_check(self) -> bool:
        return True

    @property
    def needs_notes(self) -> bool:
        return False


def request_for(system: pc.System, seed: int) -> Request:
    """Thresholds are sums of the system's own times, where a distribution may have an atom."""
    rng, service = np.random.default_rng([seed, 2]), system.customer_classes[0].service.mean
    thresholds = [0.0, float(f"{3 * service:.12g}"), float(f"{45 * service:.12g}")]
    has_tails = rng.random() < 0.35
    return _Independent(
        std=rng.random() < 0.35,
        percentiles=[50, 90] if has_tails else [],
        exceeds=thresholds if has_tails else [],
        visits=rng.random() < 0.35,
        worst_case=True,
        tolerance=1e-4,
        precision=0.05,
        max_customers=_CUSTOMERS,
        seed=seed,
        jobs=1,
    )


@dataclass(frozen=True)
class Equivalent:
    system: pc.System
    factor: float  # on every time
    indices: list[int]  # of each of its classes, in the original

    @classmethod
    def of(cls, renamed: pc.System, seed: int) -> "Equivalent":
        factor, queues = (0.1, 1000)[seed % 2], list(renamed.queues)
        for k, queue in enumerate(queues):
            if queue.service.mean:
                queues[k] = replace(queue, service=queue.service.scaled(1 + k * 1e-15))
        if isinstance(renamed.order, str) and may_rotate(queues, renamed.features):
            queues = [*queues[1:], queues[0]]
        system = replace(renamed, queues=queues).with_time_scaled(factor)
        return cls(system, factor, [renamed.index_of(c.name) for c in system.customer_classes])

    def solve(self, request: Request) -> tuple[Measures, tuple[str, ...]]:
        """As a user would; with the measures given in the terms of the original."""
        labels = {f"{float(at) * self.factor:.12g}": str(at) for at in request.exceeds}
        result = registry.solve(self.system, replace(request, exceeds=list(labels)))
        json.dumps(result.to_dict(), allow_nan=False)
        measures = {}
        for key, measure in result.measures.items():
            unit = 1.0 if key.name in (*PROBABILITIES, *_COUNTS) else self.factor
            if key.name == "throughput":
                unit = 1 / self.factor
            parts = {name: getattr(measure, name) for name in ("value", "error", "lower", "upper")}
            parts = {name: value / unit for name, value in parts.items() if value is not None}
            index = None if key.queue is None else self.indices[key.queue]
            at = labels[key.at] if key.name in EXCEEDS else key.at
            measures[Key(index, key.name, at)] = replace(measure, **parts)
        return measures, result.notes


def _as_listed(key: Key, indices: dict[int | None, int | None]) -> Key:
    return Key(indices[key.queue], key.name, None if key.name in STOCK else key.at)


def _answers(system: pc.System, request: Request, names: list[str]) -> dict[str, Answer]:
    """Of the methods so named, with the keys of the system as it is listed."""
    ring, answers = system.in_visiting_order(), {}
    indices = {None: None} | {
        k: system.index_of(c.name) for k, c in enumerate(ring.customer_classes)
    }
    keys = flows.asked_of_methods(ring, (in_own_unit(key, ring) for key in request.keys(ring)))
    endless, _ = infinite.split_off(ring, keys)
    for method in (method for method in registry.METHODS if method.name in names):
        with suppress(Declined):
            answer = registry.consult(method, ring, [k for k in keys if k not in endless], request)
            for name in ("measures", "unconverged"):
                found = getattr(answer, name).items()
                listed = {_as_listed(key, indices): value for key, value in found}
                setattr(answer, name, listed)
            answers[method.name] = answer
    return answers


def _distance(first: Measure, second: Measure, key: Key, scale: float) -> float:
    """How far apart two claims are, in their stated errors; 0 if either claims nothing."""
    if "approximation" in (first.kind, second.kind) or math.inf in (first.value, second.value):
        return 0.0
    spans = [
        (m.lower or 0.0, m.value) if m.kind == "upper-bound" else (m.value, m.value)
        for m in (first, second)
    ]
    gap = max(spans[0][0] - spans[1][1], spans[1][0] - spans[0][1], 0.0)
    errors = [m.error or 0.0 for m in (first, second)]
    is_simulated = [m.kind == "simulation" for m in (first, second)]
    reach = math.hypot(*errors) if all(is_simulated) else sum(errors)
    if key.name in WORST_CASE:  # equal bounds, and not merely compatible ones
        gap = abs(first.value - second.value)
    # The equivalent system's own numbers are rounded, which heavy traffic magnifies.
    rounding = (1e-8 if any(is_simulated) else 1e-11) * (max(first.value, second.value) + scale)
    return gap / (reach + rounding) if gap else 0.0


class _Comparison:
    def __init__(
        self, system: pc.System, renamed: pc.System, seed: int, findings: Findings
    ) -> None:
        self.system, self.seed, self.findings = system, seed, findings
        self.request, self.equivalent = request_for(system, seed), Equivalent.of(renamed, seed)
        self.scale = max(c.service.mean for c in system.customer_classes)
        self.repeats: dict[tuple[str, int], Measures] = {}

    def simplified(self, request: Request) -> Measures:
        """A simulation of what the identities make of the system; nothing if they leave it."""
        system, names = identities.simplified(self.system, request.visits)
        self.findings.counts.update(f"identity: {name}" for name in names)
        answers = _answers(system, request, ["simulation"] if names else [])
        return answers["simulation"].measures if answers else {}

    def _again(self, source: str, repeat: int) -> Measures:
        """A source's measures on another seed, from a run that is as long."""
        if (source, repeat) not in self.repeats:
            request = replace(self.request, seed=self.seed + 10**7 * (2 * repeat + 2))
            found: Measures = {}
            with suppress(pc.UnstableError, KeyError):
                if source == "simulation":
                    found = _answers(self.system, request, [source])[source].measures
                elif source == "identities":
                    found = self.simplified(replace(request, seed=request.seed + 2))
                else:
                    found = self.equivalent.solve(replace(request, seed=request.seed + 1))[0]
            self.repeats[source, repeat] = found
        return self.repeats[source, repeat]

    def _recurs(self, key: Key, claims: dict[str, Measure]) -> bool:
        for repeat in range(_REPEATS):
            pair = [
                self._again(source, repeat).get(key) if measure.kind == "simulation" else measure
                for source, measure in claims.items()
            ]
            if None in pair or _distance(*pair, key, self.scale) <= _SUSPICIOUS * 0.75:
                return False
        return True

    def compare(self, sources: dict[str, Measures]) -> None:
        for (one, first), (other, second) in itertools.combinations(sources.items(), 2):
            for key in sorted(first.keys() & second.keys(), key=str):
                a, b = first[key], second[key]
                kinds = sorted({a.kind, b.kind})
                if "approximation" in kinds:
                    continue
                distance = _distance(a, b, key, self.scale)
                holds = distance <= 1
                if "simulation" in kinds:
                    self._observe_coverage(key, kinds, {one, other}, holds)
                    holds = distance <= _SUSPICIOUS or not self._recurs(key, {one: a, other: b})
                fault = f"{key}: {one} gives {vars(a)}, but {other} gives {vars(b)}"
                self.findings.check(" against ".join(kinds * (3 - len(kinds))), holds, fault)

    def _observe_coverage(self, key: Key, kinds: list[str], sources: set[str], holds: bool) -> None:
        """Once for each measure, and only at one queue, so that the trials are independent."""
        if sources == {"simulation", "solve"} and key.queue == 0 and "upper-bound" not in kinds:
            against = "exact values" if "exact" in kinds else "a second run"
            if key.name not in ("mean_sojourn", "mean_waiting", "mean_queue_length"):
                self.findings.observe(f"coverage of {key.name}, against {against}", holds)

    def check_approximations(self, answers: dict[str, Answer], truth: Measures) -> None:
        """One that quotes the errors of its test bed must be about as good as those."""
        for name, answer in answers.items():
            for key, measure in answer.measures.items():
                known = truth.get(key)
                if known is None or known.error is None or measure.kind != "approximation":
                    continue
                miss = max(abs(measure.value - known.value) - 3 * known.error, 0.0)
                fault = f"{key}: {name} gives {measure.value:g}, and not {vars(known)}"
                if key in answer.unconverged and answer.unconverged[key] < 1:
                    allowed = answer.unconverged[key] * measure.value
                    self.findings.check("unconverged value", miss <= allowed, fault)
                elif answer.known_error < math.inf and key.name == "mean_wait" and known.value:
                    kind = kind_of(identities.simplified(self.system).system)
                    worst = stored(ERRORS).get(kind, {"worst": 1e-5})["worst"]
                    self.findings.check("approximation", miss <= worst * known.value, fault)
                    self.findings.observe(
                        "approximations within their 95th percentile",
                        miss <= answer.known_error * known.value,
                    )


def _is_said_to_be_unreliable(system: pc.System) -> bool:
    """A note says that the intervals are too narrow with such a Pareto time."""
    distributions = [time for c in system.customer_classes for time in c.distributions.values()]
    return any(
        isinstance(time, Pareto) and time.shape <= 4
        for time in (*distributions, *(m for _, m in system.moves))
    )


def _count_kind_of_system(system: pc.System, solved: Measures, findings: Findings) -> None:
    """By the method of each exact mean wait, and by what keeps the others from one."""
    waits = [m for key, m in solved.items() if key.name == "mean_wait" and key.queue is not None]
    findings.counts.update({f"exact by {m.method}" for m in waits if m.kind == "exact"})
    if any(measure.kind == "simulation" for measure in waits):
        exact = [method for method in registry.METHODS if method.role == "exact"]
        simpler = identities.simplified(system.in_visiting_order()).system
        nearest = min(exact, key=lambda method: len(simpler.features.keys() - method.supports))
        lacking = simpler.features.keys() - nearest.supports
        findings.counts.update(
            f"simulated, with {name}" for name in lacking or ["nothing unsupported"]
        )


def check_answers(system: pc.System, renamed: pc.System, seed: int, findings: Findings) -> Measures:
    """For a system that is not proven unstable. Returns what `solve` gives."""
    comparison = _Comparison(system, renamed, seed, findings)
    request = comparison.request
    try:
        solved, notes = comparison.equivalent.solve(replace(request, seed=seed + 10**7))
        used = {measure.method for measure in solved.values()} - {"simulation", "worst-case"}
        # The method that `solve` took is asked again only if it is quick.
        slow = used - {"branching", "conservation", "baba"}
        answers = _answers(
            system, request, [m.name for m in registry.METHODS if m.name not in slow]
        )
        rewritten = comparison.simplified(replace(request, seed=seed + 3 * 10**7))
    except pc.UnstableError as error:
        holds = may_hold_the_server_for_ages(system) or is_seen_to_grow(system, seed, phases=40)
        findings.check("unstable by a run", holds, f"{error} No other run grew.")
        return {}
    except pc.InputError as error:
        is_due = "No time can pass" in str(error) or "horizon is too long" in str(error)
        findings.check("refusal", is_due, str(error))
        return {}
    except pc.NoMethodError as error:
        has_token = any(queue.discipline.target_rotation for queue in system.queues)
        findings.check("answer", has_token and NEVER_EMPTY in str(error), str(error))
        return {}
    findings.check("answer", not any(REPORT in note for note in notes), " ".join(notes))
    findings.counts.update(f"numbers: {measure.kind}" for measure in solved.values())
    _count_kind_of_system(system, solved, findings)
    has_intervals = any(measure.kind == "simulation" for measure in solved.values())
    if has_intervals and not is_proven_stable(system):
        findings.check("stable by a run", is_seen_to_settle(system, seed), "a backlog grew")
    sources = {name: answer.measures for name, answer in answers.items()} | {"solve": solved}
    sources["identities"] = rewritten
    if _is_said_to_be_unreliable(system):
        sources = {
            name: {key: m for key, m in found.items() if m.kind != "simulation"}
            for name, found in sources.items()
        }
    comparison.compare(sources)
    exact = {key: measure for key, measure in solved.items() if measure.kind == "exact"}
    comparison.check_approximations(answers, sources.get("simulation", {}) | exact)
    return solved

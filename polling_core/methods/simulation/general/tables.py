"""A system as the records of `model.py`."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import phases, tallies
from polling_core.methods.simulation.distribution_table import (
    DistributionTable,
    Drawable,
    choice_list,
)
from polling_core.methods.simulation.general import model
from polling_core.methods.simulation.idling import idle_settings
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.records import UNLIMITED
from polling_core.methods.simulation.stretches import table_of_sums
from polling_core.model.arrivals import Arrivals, Bursts, Periodic, Profile, Renewal
from polling_core.model.bulk import BulkService
from polling_core.model.disciplines import Gate
from polling_core.model.distributions import rough_scv
from polling_core.model.features import SCHEDULERS, Feature, features
from polling_core.model.keys import KeySpec
from polling_core.model.orders import MarkovChoice
from polling_core.model.queues import Queue
from polling_core.model.saturation import is_saturated
from polling_core.model.system import System

Fields = dict[str, Any]

_NO_BULK = BulkService(max=1)
_ORDERS = {
    Feature.LONGEST_QUEUE: model.LONGEST_QUEUE,
    Feature.OLDEST_FIRST: model.OLDEST_FIRST,
    Feature.PRIORITY_ORDER: model.BY_PRIORITY,
}
# Most systems have none of these, and their kernel compiles sooner without them.
_OPTIONS = features(
    *(Feature.PATIENCE, Feature.ROUTING, Feature.INDEPENDENT, Feature.LONGEST_QUEUE),
    *(Feature.PROFILES, Feature.HORIZON, Feature.BACKLOGS),
)
_VISIT_EFFORT = 1 / 4  # the time that a visit takes to simulate, in customers
_LOOKS_A_VISIT = 16  # queues that are compared in the time of one visit
_LONE_CYCLES = 8  # before the first arrival, where the length of an idle cycle is not known
_IDLE_SAMPLES = 200  # cycles from which the mean of a random idle one is taken, times 1 + scv
# A skip is worth its draw from so many cycles on: of constant length; and times (1 + scv)^2.
_MIN_CONSTANT_SKIP, _MIN_RANDOM_SKIP = 4, 12


def model_of(plan: Plan) -> Fields:
    """The members of a `Simulation` that all streams share."""
    system, table, recording = plan.system, plan.distribution_table, plan.recording
    classes = system.customer_classes
    poisson_rates = plan.virtual_rates + [c.batch_rate if c.is_poisson else 0.0 for c in classes]
    class_specs, queue_specs = _class_specs(plan, poisson_rates), _queue_specs(system, table)
    each = range(len(system.queues) if system.switchovers else 0)
    pairs = [[table.index_of(system.move(left, entered)) for entered in each] for left in each]
    traced = _traced(plan)
    settings = _of_system(plan, float(poisson_rates.sum())) | _of_start(plan, traced)
    settings |= _of_idle_time(plan) | _of_statistics(plan) | _of_time(plan)
    sums_of_moves = table_of_sums(system) if _passes_empty_queues(plan) else np.zeros((0, 3))
    needs_extras = not SCHEDULERS.isdisjoint(system.features)
    needs_extras |= bool(plan.stock_slots or len(sums_of_moves) or recording.rare_of)
    needs_options = needs_extras or not _OPTIONS.isdisjoint(system.features)
    needs_options |= bool(recording.windows or recording.joint_points)
    return {
        "has_options": True if needs_options else None,
        "has_extras": True if needs_extras else None,
        "sums_of_moves": sums_of_moves,
        "settings": model.Settings.array([settings])[0],
        "class_specs": class_specs,
        "queue_specs": queue_specs,
        "route": np.array(system.route, np.uint32),
        "pair_switchovers": np.array(pairs, np.uint32).reshape(len(each), len(each)),
        "traced": traced,
        "samplers": table.samplers,
        "data": table.data,
        "thresholds": plan.thresholds,
        "histogram_edges": np.array(recording.edges, float),
        "stock_levels": np.array(recording.stock_levels, float),
        "joint_points": np.array(recording.joint_points, np.int64).reshape(-1, len(classes)),
    }


def _from_keys(owner: Any, keys: dict[str, KeySpec], table: DistributionTable) -> Fields:
    fields = {}
    for name, spec in keys.items():
        value, if_not_given = getattr(owner, name), model.FIELDS[spec.kind][1]
        if isinstance(value, Drawable):
            value = table.index_of(value)
        fields[name] = if_not_given if value in (None, math.inf) else value
    return fields


def _alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's: for each column, the probability of its own class, and the class that shares it."""
    shares = weights * len(weights) / (weights.sum() or 1.0)
    # Equal rates then give the same table in any unit of time, and a seed the same run.
    own = np.array([float(f"{share:.12g}") for share in shares])
    alias = np.full(len(weights), weights.argmax())
    small, large = list(np.flatnonzero(own < 1)), list(np.flatnonzero(own >= 1))
    while small and large:
        short = small.pop()
        alias[short] = large[-1]
        own[large[-1]] -= 1 - own[short]
        if own[large[-1]] < 1:
            small.append(large.pop())
    return own, alias


def _of_source(source: Arrivals, table: DistributionTable) -> Fields:
    if isinstance(source, Renewal):
        return {"source": model.RENEWAL, "longest_gap": phases.longest_gap(source.gap)}
    if isinstance(source, Periodic):
        return {"source": model.PERIODIC, "period": source.period}
    if isinstance(source, Bursts):
        return {
            "source": model.BURSTS,
            "burst_count": len(source.rates),
            "first_burst": table.store([*source.rates, *(1 / d for d in source.durations)]),
            "longest_gap": sum(source.durations),
        }
    if isinstance(source, Profile):
        return {
            "source": model.PROFILE,
            "burst_count": len(source.rates),
            "first_burst": table.store([*source.rates, *source.durations]),
            "period": source.period,
            "in_a_period": source.rate * source.period,
        }
    return {}


def _class_specs(plan: Plan, poisson_rates: np.ndarray) -> np.ndarray:
    system, table, entries = plan.system, plan.distribution_table, []
    for index, customer_class in enumerate(system.customer_classes):
        fields = _from_keys(customer_class, model.CLASS_KEYS, table)
        fields |= _of_source(customer_class.arrivals, table)
        fields["slot"] = plan.slots.get(plan.groups[index], -1)
        fields["rare_slot"] = plan.rare_slots.get(plan.groups[index], -1)
        fields["stock_slot"] = plan.stock_slots.get(plan.groups[index], -1)
        if system.routing_matrix is not None:
            targets = np.flatnonzero(system.routing_matrix[index])
            choice = choice_list(targets, system.routing_matrix[index, targets])
            fields |= {"first_route": table.store(choice), "route_count": len(targets)}
        entries.append(fields)
    specs: np.ndarray = model.ClassSpec.array(entries)
    specs["queue"], specs["group"] = system.queue_of_class, plan.groups
    specs["alias_probability"], specs["alias"] = _alias_table(poisson_rates)
    specs["virtual_share"] = plan.virtual_rates / np.where(poisson_rates > 0, poisson_rates, 1)
    return specs


def _queue_specs(system: System, table: DistributionTable) -> np.ndarray:
    order, entries, first_class = system.ordering, [], 0
    choice: Fields = {}
    for index, queue in enumerate(system.queues):
        # Only a Markov order has another choice at each queue.
        if order.is_drawn and (index == 0 or isinstance(order, MarkovChoice)):
            positions, probabilities = order.following(index)
            first = table.store(choice_list(positions, probabilities))
            choice = {"first_next": first, "next_count": len(positions)}
        rule, fields = queue.rule, _from_keys(queue, model.QUEUE_KEYS, table)
        fields |= _from_keys(queue.discipline, model.DISCIPLINE_KEYS, table) | choice
        fields |= _from_keys(queue.bulk_service or _NO_BULK, model.BULK_KEYS, table)
        fields |= {
            "first_class": first_class,
            "end_class": first_class + len(queue.customer_classes),
            "limit": min(rule.limit, UNLIMITED),
            "admit_present": rule.present,
            "admit_arrivals": rule.arrivals,
            "first_is_sure": rule.first_is_sure,
            "stay": rule.stay,
            "gate": rule.gate,
            "counts_admitted": rule.present < 1 or 0 < rule.arrivals < 1,
            "has_saturated": is_saturated(queue),
            "ignores_empty_visits": _ignores_empty_visits(queue),
            "has_lanes": bool(queue.lanes),
            "is_bulk": queue.bulk_service is not None,
            "visits_a_cycle": system.visits_a_cycle[index] / order.frequencies[0],
        }
        entries.append(fields)
        first_class = fields["end_class"]
    specs: np.ndarray = model.QueueSpec.array(entries)
    return specs


def _traced(plan: Plan) -> np.ndarray:
    """All traces as one, each arrival with the gap to the next."""
    classes = enumerate(plan.system.customer_classes)
    traces = {index: c.trace for index, c in classes if c.trace is not None}
    if not traces:
        return np.zeros(0, model.TracedArrival.dtype)
    times = np.concatenate([np.asarray(trace.times) for trace in traces.values()])
    traced = np.zeros(len(times), model.TracedArrival.dtype)
    traced["customer_class"] = np.repeat(list(traces), [len(t.times) for t in traces.values()])
    traced["service"] = np.concatenate(
        [np.full(len(t.times), -1.0) if t.services is None else t.services for t in traces.values()]
    )
    if len(traces) > 1:
        order = np.argsort(times, kind="stable")
        times, traced = times[order], traced[order]
    # Under a horizon the traces play once, so their second start is put beyond it.
    period = plan.trace_period + (0.0 if plan.system.horizon is None else plan.system.duration)
    traced["gap"] = np.diff(times, append=times[0] + period)
    return traced


def _entries_for_saturated(system: System) -> int:
    """One in the line of each such class, and as many as the servers can have in service."""
    classes = [c for c in system.customer_classes if c.saturated]
    if not classes:
        return 0
    group = max((c.bulk_service or _NO_BULK).largest for c in classes)
    return len(classes) + int(system.servers * group) + sum(c.is_lane for c in classes)


def _order_of(system: System) -> int:
    if system.has_fixed_route:
        return model.FIXED_ROUTE
    return _ORDERS.get(system.ordering.feature, model.DRAWN_ORDER)  # type: ignore[arg-type]


def _ignores_empty_visits(queue: Queue) -> bool:
    discipline = queue.discipline
    has_memory = (
        queue.rule.gate in (Gate.LAST_START, Gate.LAST_END) or discipline.quantum is not None
    )
    has_memory |= discipline.target_rotation is not None
    return not (has_memory or discipline.holds or queue.round_trip)


def _passes_empty_queues(plan: Plan) -> bool:
    system = plan.system
    looks_at_queues = system.skips_empty or Feature.LONGEST_QUEUE in system.features
    return not (looks_at_queues or system.is_independent or plan.recording.measures_visits)


def _hides_queues(system: System) -> bool:
    return any(q.max_servers or (q.bulk_service or _NO_BULK).min > 1 for q in system.queues)


def _of_system(plan: Plan, poisson_rate: float) -> Fields:
    system = plan.system
    return {
        "server_count": system.servers if system.is_independent else 1,
        "pool_size": 1 if system.is_independent else min(system.servers, UNLIMITED),
        "order": _order_of(system),
        "rests": system.total_switchover == 0 and not system.is_delayed,
        "skip_empty": system.skips_empty,
        "hides_queues": _hides_queues(system),
        "has_pair_switchovers": system.switchovers is not None,
        "passes_empty_queues": _passes_empty_queues(plan),
        "poisson_gap": 1 / poisson_rate if poisson_rate else math.inf,
        "instant": plan.instant,
        "kept_entries": _entries_for_saturated(system),
        "discarded": plan.discarded,
        "varies_warm_up": (system.has_saturated or system.can_lose) and not plan.trace_period,
        "checked": plan.checked,
        "window": plan.window,
    }


def _of_time(plan: Plan) -> Fields:
    system, windows = plan.system, plan.recording.windows
    fields = {
        "duration": system.duration,
        "starts_aligned": system.horizon is not None,
        "has_backlog": Feature.BACKLOGS in system.features,
        "slot_count": len(plan.slots),
    }
    if windows is not None:
        fields["window_count"], fields["window_length"] = windows.count, windows.length
        fields["windows_period"] = windows.period
    return fields


def _holds(system: System) -> list[float]:
    """For each queue, how long a visit that finds no one lasts."""
    return [max(queue.discipline.min_time, queue.discipline.linger) for queue in system.queues]


def _empty_cycle(system: System) -> float:
    holds = _holds(system)
    moving = system.total_switchover + system.visits_a_cycle @ holds
    return max(moving, *(queue.round_trip + hold for queue, hold in zip(system.queues, holds)))


def _scv_of_moves(system: System) -> float:
    """Roughly, and at least that of an idle cycle; 0 if such a cycle has nothing random in it."""
    scv = max(rough_scv(move) for _, move in system.moves)
    for discipline in (queue.discipline for queue in system.queues):
        if discipline.linger and discipline.max_time and rough_scv(discipline.max_time):
            scv = max(scv, 1.0)  # a random time limit cuts the lingering short
    return scv if system.has_fixed_route else scv + 1


def _of_start(plan: Plan, traced: np.ndarray) -> Fields:
    system, classes = plan.system, plan.system.customer_classes
    periods = [c.interarrival.mean for c in classes if c.interarrival and c.offset is not None]
    periods += [c.profile.period for c in classes if c.profile]
    is_irregular = any(queue.round_trip or queue.discipline.linger for queue in system.queues)
    cycle = _empty_cycle(system)
    if system.has_saturated:  # it is never empty, and the length of its cycle is not known
        cycle, is_irregular = max(cycle, plan.cycle_without_arrivals), True
    return {
        "longest_period": max(periods, default=0.0),
        "gap_between_repetitions": traced["gap"][-1] if len(traced) else 0.0,
        "empty_cycle": cycle,
        "lone_cycles": _LONE_CYCLES if _scv_of_moves(system) or is_irregular else 1,
    }


def _may_skip_idle_cycles(plan: Plan) -> bool:
    system = plan.system
    if system.rests or system.skips_empty or plan.recording.histogram == tallies.CYCLE:
        return False
    # Servers that delay each other keep any of several rhythms while idle, each with its own cycle.
    if system.is_independent and system.is_delayed:
        if plan.recording.measures_visits or Feature.MAX_SERVERS in system.features:
            return False
    # Round trips make random cycles depend on each other, so a few of them misjudge their mean.
    if Feature.ROUND_TRIPS in system.features and plan.recording.measures_visits:
        if _scv_of_moves(system):
            return False
    # Under a timed token, how long the server lingers depends on all the cycles before.
    return not any(q.discipline.linger and q.discipline.target_rotation for q in system.queues)


def _of_idle_time(plan: Plan) -> Fields:
    system, scv = plan.system, _scv_of_moves(plan.system)
    own_cycle = _empty_cycle(system) / system.ordering.frequencies[0]
    cycle = own_cycle * system.servers if system.is_independent else own_cycle
    if scv:
        least_skip, samples = _MIN_RANDOM_SKIP * (1 + scv) ** 2, int(_IDLE_SAMPLES * (1 + scv))
    else:
        least_skip, samples = _MIN_CONSTANT_SKIP, 2
    return {
        "known_cycle": 0.0 if system.is_delayed else own_cycle,
        "idle_samples": samples if _may_skip_idle_cycles(plan) else 0,
        "max_clock": plan.max_clock,
        **idle_settings(system, cycle, least_skip * cycle),
    }


def _of_statistics(plan: Plan) -> Fields:
    system, recording, classes = plan.system, plan.recording, plan.system.customer_classes
    # The control queue is as close to its limit of stability as the system is.
    drain = system.load / plan.utilization if plan.utilization else max(2 * system.load, 1.0)
    drain = max(drain, system.load * (1 + 1e-9))
    mean_workload = 0.0
    if plan.has_workload:  # by Pollaczek and Khinchine's formula
        mean_workload = sum(c.second_moment_of_work for c in classes) / (2 * (drain - system.load))
    visit_effort = _VISIT_EFFORT
    looks_at_all = _hides_queues(system) and (system.rests or system.skips_empty)
    if looks_at_all or system.ordering.feature in _ORDERS:
        visit_effort *= 1 + len(system.queues) / _LOOKS_A_VISIT
    return {
        "visit_effort": visit_effort,
        "max_virtual_effort": plan.max_virtual_effort,
        "measures_visits": recording.measures_visits,
        "histogram": recording.histogram,
        "observed": recording.observed,
        "load": sum(c.batch_rate * c.batch.mean * c.service.mean for c in classes),
        "drain": drain,
        "mean_workload": mean_workload,
        **plan.binning,
    }

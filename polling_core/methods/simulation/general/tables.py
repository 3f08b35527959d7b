"""A system as the kernel's arrays."""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation import phases, tallies
from polling_core.methods.simulation.general import layout
from polling_core.methods.simulation.general.layout import NONE, Model
from polling_core.methods.simulation.idling import idle_settings
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.sampling import DistributionTable
from polling_core.methods.simulation.tallies import UNLIMITED, records
from polling_core.model.arrivals import Bursts, Periodic, Renewal
from polling_core.model.distributions import rough_scv
from polling_core.model.features import Feature
from polling_core.model.orders import MarkovChoice
from polling_core.model.system import System

_VISIT_WORK = 1 / 4  # the cost of a visit, in customers
_LOOKS_A_VISIT = 16  # queues that are compared in the time of one visit
_LONE_CYCLES = 8  # before the first arrival, where the length of an idle cycle is not known
_IDLE_SAMPLES = 200  # laps from which the mean of a random idle lap is taken, times 1 + scv


def model_of(plan: Plan) -> Model:
    system, table, recording = plan.system, plan.distribution_table, plan.recording
    rates = plan.virtual_rates + [
        row.batch_rate if row.is_poisson else 0.0 for row in system.customer_classes
    ]
    rows, stations = _rows(plan, table, rates), _stations(system, table)
    each = range(len(system.queues) if system.switchovers else 0)
    moves = [[table.index_of(system.move(left, entered)) for entered in each] for left in each]
    traced = _traced(plan)
    return Model(
        _settings(plan, float(rates.sum()), traced),
        rows,
        stations,
        table.distributions,
        table.data,
        np.array(system.route, np.uint32),
        np.array(moves, np.uint32).reshape(len(each), len(each)),
        traced,
        plan.thresholds,
        np.array(recording.edges, float),
        np.array(recording.joint_points, np.int64).reshape(-1, len(system.customer_classes)),
    )


def _alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's: for each column, the probability of its own row, and the row that shares it."""
    probability = weights * len(weights) / (weights.sum() or 1.0)
    # Equal rates then give the same table in any unit of time, and a seed the same run.
    probability = np.array([float(f"{share:.12g}") for share in probability])
    alias = np.full(len(weights), weights.argmax())
    small, large = list(np.flatnonzero(probability < 1)), list(np.flatnonzero(probability >= 1))
    while small and large:
        short = small.pop()
        alias[short] = large[-1]
        probability[large[-1]] -= 1 - probability[short]
        if probability[large[-1]] < 1:
            small.append(large.pop())
    return probability, alias


def _choice(table: DistributionTable, outcomes: np.ndarray, probabilities: np.ndarray) -> int:
    return table.store(np.concatenate([np.cumsum(probabilities), outcomes]))


def _rows(plan: Plan, table: DistributionTable, poisson_rates: np.ndarray) -> np.ndarray:
    system, rows = plan.system, np.zeros(len(plan.system.customer_classes), layout.ROW)
    rows["alias_probability"], rows["alias"] = _alias_table(poisson_rates)
    rows["trial_probability"] = plan.virtual_rates / np.where(poisson_rates > 0, poisson_rates, 1)
    rows["station"], rows["group"] = system.queue_of_class, plan.groups
    for index, (row, own) in enumerate(zip(system.customer_classes, rows)):
        own["capacity"], own["slot"] = row.capacity or UNLIMITED, plan.slots.get(own["group"], -1)
        own["patience"] = NONE if row.patience is None else table.index_of(row.patience)
        own["service"], own["batch"] = table.index_of(row.service), table.index_of(row.batch)
        arrivals = row.arrivals
        if isinstance(arrivals, Renewal):
            own["source"], own["gap"] = layout.RENEWAL, table.index_of(arrivals.gap)
            own["longest_gap"] = phases.longest_gap(arrivals.gap)
        elif isinstance(arrivals, Periodic):
            own["source"], own["period"], own["jitter"] = (
                layout.PERIODIC,
                arrivals.period,
                arrivals.jitter,
            )
            own["offset"] = -1 if arrivals.offset is None else arrivals.offset
        elif isinstance(arrivals, Bursts):
            own["source"], own["phases"] = layout.BURSTS, len(arrivals.rates)
            own["first_phase"] = table.store(
                [*arrivals.rates, *(1 / d for d in arrivals.durations)]
            )
            own["longest_gap"] = sum(arrivals.durations)
        if system.routing_matrix is not None:
            targets = np.flatnonzero(system.routing_matrix[index])
            own["first_route"] = _choice(table, targets, system.routing_matrix[index, targets])
            own["routes"] = len(targets)
    return rows


def _stations(system: System, table: DistributionTable) -> np.ndarray:
    order, stations, first_row, choice = system.ordering, [], 0, (0, 0)
    for index, queue in enumerate(system.queues):
        rule, discipline = queue.rule, queue.discipline
        if not system.has_fixed_route and (index == 0 or isinstance(order, MarkovChoice)):
            positions, probabilities = order.following(index)
            choice = _choice(table, positions, probabilities), len(positions)
        station: dict[str, Any] = {
            "present": rule.present,
            "arrivals": rule.arrivals,
            "stay": rule.stay,
            "target": math.inf
            if discipline.target_rotation is None
            else discipline.target_rotation,
            "min_time": discipline.min_time,
            "linger": discipline.linger,
            "round_trip": queue.round_trip,
            "visits": system.visits_a_cycle[index] / order.frequencies[0],
            "first_is_sure": rule.first_is_sure,
            "limit": min(rule.limit, UNLIMITED),
            "is_counted": rule.present < 1 or 0 < rule.arrivals < 1,
            "gate": rule.gate,
            "max_time": NONE
            if discipline.max_time is None
            else table.index_of(discipline.max_time),
            "overrun": discipline.overrun,
            "guaranteed": discipline.guaranteed or 0,
            "setup": table.index_of(queue.setup) if queue.setup.mean else NONE,
            "first_next": choice[0],
            "nexts": choice[1],
            "first_row": first_row,
            "end_row": first_row + len(queue.customer_classes),
            "switchover": table.index_of(queue.switchover),
        }
        stations.append(station)
        first_row = station["end_row"]
    return records(layout.STATION, stations)


def _traced(plan: Plan) -> np.ndarray:
    """All traces as one, each arrival with the gap to the next."""
    traces = {
        k: row.trace for k, row in enumerate(plan.system.customer_classes) if row.trace is not None
    }
    if not traces:
        return np.zeros(0, layout.TRACED)
    times = np.concatenate([np.asarray(trace.times) for trace in traces.values()])
    traced = np.zeros(len(times), layout.TRACED)
    traced["row"] = np.repeat(list(traces), [len(trace.times) for trace in traces.values()])
    traced["service"] = np.concatenate(
        [np.full(len(t.times), -1.0) if t.services is None else t.services for t in traces.values()]
    )
    if len(traces) > 1:
        order = np.argsort(times, kind="stable")
        times, traced = times[order], traced[order]
    traced["gap"] = np.diff(times, append=times[0] + plan.trace_period)
    return traced


def _settings(plan: Plan, poisson_rate: float, traced: np.ndarray) -> np.ndarray:
    system, recording, queues = plan.system, plan.recording, plan.system.queues
    holds = [max(queue.discipline.min_time, queue.discipline.linger) for queue in queues]
    empty_cycle = system.total_switchover + system.visits_a_cycle @ holds
    empty_cycle = max(empty_cycle, *(q.round_trip + h for q, h in zip(queues, holds)))
    distributions = [distribution for _, distribution in system.moves]
    scv = max(map(rough_scv, distributions)) + (0.0 if system.has_fixed_route else 1.0)
    lap = (
        empty_cycle
        / system.ordering.frequencies[0]
        * (system.servers if system.is_independent else 1)
    )
    is_delayed = any(holds) or any(queue.round_trip for queue in queues)
    may_skip = not (system.rests or system.skip_empty or recording.histogram == tallies.CYCLE)
    # Under a timed token, how long the server lingers depends on all the cycles before.
    may_skip &= not any(q.discipline.linger and q.discipline.target_rotation for q in queues)
    is_irregular = any(q.round_trip or q.discipline.linger for q in queues)
    is_longest = Feature.LONGEST_QUEUE in system.features
    order = (
        layout.FIXED_ROUTE
        if system.has_fixed_route
        else layout.LONGEST
        if is_longest
        else layout.DRAWN
    )
    # The control queue is as close to its limit of stability as the system is.
    drain = system.load / plan.utilization if plan.utilization else max(2 * system.load, 1.0)
    drain = max(drain, system.load * (1 + 1e-9))
    squares = sum(
        row.rate * (row.service.moment(2) + row.batch.others * row.service.mean**2)
        for row in system.customer_classes
    )
    settings = {
        "poisson_gap": 1 / poisson_rate if poisson_rate else math.inf,
        "longest_period": max(
            row.interarrival.mean if row.interarrival and row.offset is not None else 0.0
            for row in system.customer_classes
        ),
        "lap_gap": traced["gap"][-1] if len(traced) else 0.0,
        "empty_cycle": empty_cycle,
        "lone_cycles": _LONE_CYCLES if scv or is_irregular else 1,
        "max_virtual_effort": plan.max_virtual_effort,
        "known_lap": 0.0 if is_delayed else empty_cycle / system.ordering.frequencies[0],
        "idle_samples": (int(_IDLE_SAMPLES * (1 + scv)) if scv else 2) if may_skip else 0,
        "horizon": plan.horizon,
        "instant": plan.instant,
        "drain": drain,
        "mean_workload": squares / (2 * (drain - system.load)) if plan.has_workload else 0.0,
        "load": sum(
            row.batch_rate * row.batch.mean * row.service.mean for row in system.customer_classes
        ),
        "visit_work": _VISIT_WORK * (1 + len(queues) / _LOOKS_A_VISIT if is_longest else 1),
        "discarded": plan.discarded,
        "checked": plan.checked,
        "window": plan.window,
        "crews": system.servers if system.is_independent else 1,
        "servers": 1 if system.is_independent else min(system.servers, UNLIMITED),
        "order": order,
        "rests": system.rests,
        "skip_empty": system.skip_empty,
        "has_pairs": system.switchovers is not None,
        "measures_visits": recording.visits
        or recording.histogram not in (tallies.NO_HISTOGRAM, tallies.QUEUE_LENGTH),
        "histogram": recording.histogram,
        "observed": recording.observed,
        **idle_settings(system, lap, least_skip=(12 if scv else 4) * (1 + scv) ** 2 * lap),
        **plan.binning,
    }
    return records(layout.SETTINGS, [settings])

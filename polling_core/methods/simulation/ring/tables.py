"""A system as the records of `state.py`."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from polling_core.methods.columns import Columns
from polling_core.methods.conservation import plain_work, switching_work
from polling_core.methods.simulation.idling import (
    MIN_JUMP,
    has_uniform_phase,
    idle_settings,
    scv_of_cycle,
)
from polling_core.methods.simulation.plan import Plan
from polling_core.methods.simulation.records import UNLIMITED
from polling_core.methods.simulation.residuals import residual_of
from polling_core.methods.simulation.ring import state
from polling_core.methods.simulation.stretches import table_of_sums
from polling_core.model.checks import ROUNDING
from polling_core.model.disciplines import ONE_LIMITED
from polling_core.model.distributions import Exponential
from polling_core.model.features import Feature
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.stability import utilizations

Fields = dict[str, Any]

FEW_QUEUES = 32  # up to so many, a look at them all costs little
_ORDERS = {Feature.RANDOM_ORDER: state.RANDOM_ORDER, Feature.LONGEST_QUEUE: state.LONGEST_QUEUE}
_VISIT_EFFORT = 1 / 8  # the time that a visit takes to simulate, in customers
_MAX_CYCLES_A_LOOK = 4
_MIN_SKIP = 3  # cycles, times (1 + scv)^2, from which a skip is worth its draw


def keeps_line(system: System, queue: Queue) -> bool:
    """Whether the kernel must count those who wait there."""
    rule = queue.rule
    admits_by_count = rule != ONE_LIMITED and (rule.present < 1 or 0 < rule.arrivals < 1)
    return admits_by_count or Feature.LONGEST_QUEUE in system.features


def model_of(plan: Plan) -> Fields:
    """The members of a `Ring` that all streams share, or start from."""
    system, table, weights = plan.system, plan.distribution_table, _weights(plan.system)
    firsts = [0, *accumulate(queue.capacity or 0 for queue in system.queues)]
    queues = state.RingQueue.array([_queue_fields(plan, index) for index in range(len(weights))])
    queues["first_departure"], queues["weight"] = firsts[:-1], weights
    queues["weight_a_customer"] = weights / np.where(queues["rate"] > 0, queues["rate"], 1.0)
    idle, shares, residuals = _of_idle_time(plan)
    settings = _settings(plan) | idle | {"total_weight": weights.sum()}
    sums_of_moves = table_of_sums(system)
    needs_extras = len(sums_of_moves) or queues["keeps_line"].any() or not system.has_fixed_route
    return {
        "has_extras": True if needs_extras else None,
        "sums_of_moves": sums_of_moves,
        "residuals": state.Residual.array(residuals),
        "residual_shares": np.cumsum(shares, dtype=float),
        "settings": state.RingSettings.array([settings])[0],
        "route": np.array(system.route, np.uint32),
        "samplers": table.samplers,
        "data": table.data,
        "thresholds": plan.thresholds,
        "queues": queues,
        "departures": np.full(firsts[-1], -math.inf),
    }


def _weights(system: System) -> np.ndarray:
    """For `controls.py`: each queue's load, and at the bottleneck the cycles that it needs too."""
    weights, use = np.array([queue.load for queue in system.queues]), utilizations(system)[0]
    weights[use.argmax()] += max(use.max() - system.load, 0.0)
    return np.minimum(weights, 1.0)


def _queue_fields(plan: Plan, index: int) -> Fields:
    queue, table, group = plan.system.queues[index], plan.distribution_table, plan.groups[index]
    rule, virtual_rate = queue.rule, plan.virtual_rates[index]
    gap = queue.interarrival or Exponential(1 / (queue.batch_rate or 1.0))
    return {
        "gap": table.index_of(gap),
        "batch": table.index_of(queue.batch),
        "service": table.index_of(queue.service),
        "switchover": table.index_of(queue.switchover),
        "mean_switchover": queue.switchover.mean,
        "has_batches": queue.has_batches,
        "is_gated": rule.arrivals == 0,
        "is_memoryless": queue.is_poisson and not queue.has_batches,
        "keeps_line": keeps_line(plan.system, queue),
        "first_is_sure": rule.first_is_sure,
        "admit_present": rule.present,
        "admit_arrivals": rule.arrivals,
        "limit": 1 if rule == ONE_LIMITED else min(rule.limit, UNLIMITED),
        "stay": rule.stay,
        "capacity": queue.capacity or 0,
        "rate": queue.rate,
        "mean_gap": gap.mean,
        "mean_batch": queue.batch.mean,
        "mean_service": queue.service.mean,
        "group": group,
        "slot": plan.slots.get(group, -1),
        "virtual_gap": 1 / virtual_rate if virtual_rate else math.inf,
        "head": 1 / queue.batch_rate if queue.rate else math.inf,  # each stream draws its own
        "left_in_batch": 1,
    }


def _serves_all_found(queue: Queue) -> bool:
    return queue.rule.present == 1 and queue.rule.is_open_ended


def _settings(plan: Plan) -> Fields:
    system = plan.system
    settings = {
        "order": _ORDERS.get(system.ordering.feature, state.FIXED_ROUTE),  # type: ignore[arg-type]
        "max_clock": plan.max_clock,
        "has_own_controls": any(not _serves_all_found(queue) for queue in system.queues),
        "load": system.load,
        "visit_effort": _VISIT_EFFORT,
        **plan.binning,
    }
    if plan.obeys_the_law:
        columns = Columns.of(system)
        settings["law_total"] = plain_work(columns) + switching_work(columns)
        settings["mean_cycle"] = columns.cycle
    return settings


def _of_idle_time(plan: Plan) -> tuple[Fields, list[float], list[Fields]]:
    """The settings; and the ways in which a jump can end, after their probabilities."""
    system, cycle = plan.system, plan.system.total_switchover
    scv = min(scv_of_cycle(system), 1e9)
    settings = idle_settings(system, cycle, _MIN_SKIP * (1 + scv) ** 2 * cycle)
    settings |= {"idle_cycle": cycle, "idle_scv": scv if scv > ROUNDING else 0.0}
    least_jump = settings["least_jump"] if not settings["lattice"] else math.inf
    rate = plan.batch_rate + plan.virtual_rates.sum()
    if scv > ROUNDING and has_uniform_phase(system, rate):
        least_jump = settings["lead"] + MIN_JUMP
    shares, residuals = _residuals(plan) if least_jump < math.inf else ([], [])
    if residuals:
        settings["least_jump"] = least_jump
    # Most idle times should be long enough to pass in one step.
    shortest = min(settings["least_skip"], settings["least_jump"] * cycle) if cycle else 0.0
    settings["looks_early"] = len(system.queues) <= FEW_QUEUES and shortest * rate < 1
    # If few are, a look is needed only now and then.
    cycles = 1 if shortest * rate < 1 else min(shortest / cycle, _MAX_CYCLES_A_LOOK)
    settings["moves_a_look"] = int(cycles * len(system.route)) + 1
    return settings, shares, residuals


def _residuals(plan: Plan) -> tuple[list[float], list[Fields]]:
    """There are none if that of any move is not known."""
    system, shares, entries = plan.system, [], []
    distinct = {id(move): move for _, move in system.moves if move.mean}
    residuals = {key: residual_of(move) for key, move in distinct.items()}
    for position, (_, move) in enumerate(system.moves):
        parts = residuals.get(id(move), [])
        if parts is None:
            return [], []
        for part in parts:
            shares.append(part.probability * move.mean / system.total_switchover)
            sampler = plan.distribution_table.index_of(part.time)
            entries.append({"position": position, "sampler": sampler, "is_cut": part.is_cut})
    return shares, entries

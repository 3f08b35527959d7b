"""Seeded random systems over the whole file format."""

import math
from dataclasses import replace

import numpy as np

import polling_core as pc
from polling_core.stability import traffic_limit

FAMILIES = ("any", "branching", "markov", "series", "pair", "pool")
_PHASE_TYPE = ("exponential", "exponential", "erlang", "hyperexponential", "phase-type")
_OTHERS = ("constant", "constant", "gamma", "lognormal", "uniform", "empirical", "moments")
_BRANCHING = ("exhaustive", "gated", "exhaustive", "gated", "binomial-gated", "binomial-exhaustive")
_SERIES = ("exhaustive", "1-limited", "bernoulli", "e-limited", "g-limited")
_ALL = (*_BRANCHING[2:], *_SERIES, "semi-exhaustive", "selective")


def pick(rng, options):
    return options[rng.integers(len(options))]


def distribution(rng, mean, kinds):
    scv = rng.uniform(0.3, 2.5)
    coxian = pc.PhaseType((0.8, 0.2), ((-3, 1), (0.5, -1)))
    makers = {
        "constant": lambda: pc.Deterministic(mean),
        "exponential": lambda: pc.Exponential(mean),
        "erlang": lambda: pc.Erlang(mean, int(rng.integers(2, 4))),
        "hyperexponential": lambda: pc.Hyperexponential.balanced(mean, 1 + scv),
        "phase-type": lambda: coxian.scaled(mean / coxian.mean),
        "gamma": lambda: pc.Gamma(mean, scv),
        "lognormal": lambda: pc.Lognormal(mean, scv / 2),
        "uniform": lambda: pc.Uniform(0.4 * mean, 1.6 * mean),
        "empirical": lambda: pc.Empirical(tuple(rng.exponential(mean, 5).tolist())),
        "moments": lambda: pc.Moments(mean, mean**2 * (1 + scv)),
    }
    return makers[pick(rng, kinds)]()


def discipline(rng, kinds):
    kind, probability = pick(rng, kinds), rng.uniform(0.2, 1)
    parameters = {
        "e-limited": {"limit": pick(rng, (2, 2, 3, 4, 9))},
        "g-limited": {"limit": pick(rng, (2, 2, 3, 4, 9))},
        "bernoulli": {
            "continue_probability": pick(rng, (0, 1, probability, probability, probability))
        },
        "binomial-gated": {"probability": probability},
        "binomial-exhaustive": {"probability": probability},
        "selective": {
            "serve_present": pick(rng, (0, 1, probability)),
            "serve_arrivals": pick(rng, (0, 1, rng.random(), rng.random())),
        },
    }
    return pc.Discipline(kind, **parameters.get(kind, {}))


def _batch(rng):
    sizes = [pc.FixedBatch(2), pc.GeometricBatch(1.6), pc.TabulatedBatch((0.5, 0.2, 0.3))]
    return pick(rng, [*sizes, *sizes, pc.BatchMoments(1.8, 4 + 2 * rng.random())])


def _queues(rng, count, distributions, kinds, *, batches=0.0, renewal=0.0, capacities=0.0):
    switchover = pick(rng, (0, 1e-3, 0.1, 0.3, 0.3, 1))
    queues = []
    for _ in range(count):
        rate, mean = rng.uniform(0.2, 1), switchover * rng.uniform(0.3, 1.5)
        gaps = [kind for kind in distributions if kind not in ("constant", "empirical")]
        is_renewal = rng.random() < renewal
        queues.append(
            pc.Queue(
                arrival_rate=None if is_renewal else rate,
                interarrival=distribution(rng, 1 / rate, gaps) if is_renewal else None,
                service=distribution(rng, rng.uniform(0.3, 1.5), distributions),
                switchover=distribution(rng, mean, distributions)
                if mean and rng.random() < 0.9
                else pc.Deterministic(0),
                discipline=discipline(rng, kinds),
                batch=_batch(rng) if rng.random() < batches else pc.FixedBatch(1),
                capacity=int(rng.integers(1, 7)) if rng.random() < capacities else None,
            )
        )
    return queues


def _order(rng, count):
    names = [f"Q{k + 1}" for k in range(count)]
    tables = [[*names, "Q1"], names[::-1]]
    return pick(rng, ["cyclic"] * 5 + ["random", "longest-queue", *tables])


def _pool(rng):
    """Mostly Borst's cases."""
    kinds = ("exhaustive", "gated", "selective", "semi-exhaustive", "1-limited")
    count, servers = pick(
        rng, [(1, 1), (1, 2), (1, 2), (1, 3), (2, 2), *[(n, math.inf) for n in (1, 2, 3, 4)]]
    )
    queues = _queues(rng, count, (*_PHASE_TYPE, *_OTHERS[:-1]), kinds)
    for k, queue in enumerate(queues):
        if servers in (2, 3):
            queue = replace(queue, service=pc.Exponential(queue.service.mean))
        if servers == math.inf and queue.rule.present:
            queue = replace(queue, service=pc.Deterministic(queue.service.mean))
        if count > 1 and (servers == 2 or k != 1):
            rule = pc.Discipline(
                "selective", serve_present=1, serve_arrivals=pick(rng, (0, 1, 0.4))
            )
            queue = replace(queue, discipline=pc.Discipline("exhaustive") if servers == 2 else rule)
            queue = replace(queue, service=pc.Deterministic(0.7)) if servers > 2 else queue
        queues[k] = queue
    return pc.System(queues, servers)


def _shape(rng, family):
    everything = _PHASE_TYPE + _OTHERS
    if family == "pool":
        return _pool(rng)
    if family == "branching":
        return pc.System(_queues(rng, rng.integers(1, 5), everything, _BRANCHING, batches=0.3))
    if family == "pair":
        first, second = _queues(rng, 2, everything, ("bernoulli",))
        return pc.System(
            [replace(first, discipline=pc.Discipline("exhaustive")), second][:: pick(rng, (1, -1))]
        )
    if family == "series":
        count = pick(rng, (1, 2, 2, 2, 2, 3))
        return pc.System(
            _queues(rng, count, _PHASE_TYPE, _SERIES, renewal=0.15), order=_order(rng, count)
        )
    servers = pick(rng, (1, 1, 1, 2, 3, math.inf))
    kinds = [kind for kind in _ALL if servers == 1 or kind != "bernoulli"]
    count = rng.integers(1, 3 if family == "markov" else 6)
    distributions = (
        everything if family == "any" else _PHASE_TYPE if servers == 1 else ("exponential",)
    )
    queues = _queues(rng, count, distributions, kinds, batches=0.25, renewal=0.2, capacities=0.3)
    if count > 1 and rng.random() < 0.1:
        queues[0] = queues[0].with_traffic(0)
    return pc.System(queues, servers, _order(rng, count))


def system(seed, family="any", most_use=0.75):
    """A stable system, at a drawn share of its limit of stability."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    shape = _shape(rng, family)
    limit = min(traffic_limit(shape, proven=True), 3 / shape.load)
    return shape.with_traffic(limit * rng.uniform(0.15, most_use))


def everyday_system(seed):
    """One server and up to 10 queues, at up to 90% of the limit of stability."""
    rng = np.random.default_rng([seed, 17])
    distributions = pick(rng, (_PHASE_TYPE, _OTHERS[:-1], _PHASE_TYPE + _OTHERS))
    kinds = pick(rng, (_BRANCHING[:2], _SERIES, _SERIES[3:], _ALL))
    count = int(rng.integers(2, 11))
    more = pick(rng, ({}, {}, {"batches": 0.25}, {"renewal": 0.2}, {"capacities": 0.3}))
    shape = pc.System(_queues(rng, count, distributions, kinds, **more), order=_order(rng, count))
    limit = min(traffic_limit(shape, proven=True), 1 / shape.load)
    return shape.with_traffic(limit * rng.uniform(0.3, 0.9))


HARD_FAMILIES = ("exhaustive", "pair", "series", "branching", "pool")


def _stiff(rng, mean):
    """A rare phase that is 10 to 1,000 times as long as the other, or a common and short one."""
    if rng.random() < 0.75:
        probability, ratio = 10 ** rng.uniform(-5, -1.5), 10 ** rng.uniform(1, 3)
    else:
        probability, ratio = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-4, -1)
    shape = pc.Hyperexponential((1 - probability, probability), (1, ratio))
    return shape.scaled(mean / shape.mean)


def _hard_shape(rng, family):
    """Systems that at least two exact methods take."""
    if family == "pool":
        count, servers = pick(rng, [(1, 1), (1, 2), (1, 2), (2, 2), (2, 2), (1, 3), (1, math.inf)])
        kinds = ("exhaustive", "gated", "selective", "semi-exhaustive", "1-limited")
        kinds = ("exhaustive",) if count == 2 else kinds if servers <= 2 else kinds[3:]
        return pc.System(_queues(rng, count, ("exponential",), kinds), servers)
    if family == "exhaustive":
        return pc.System(_queues(rng, pick(rng, (2, 2, 2, 3)), _PHASE_TYPE, ("exhaustive",)))
    if family == "branching":
        kinds, batches = pick(rng, [(_BRANCHING[:2], 0.0), (_BRANCHING, 0.3)])
        return pc.System(_queues(rng, pick(rng, (1, 2, 2)), _PHASE_TYPE, kinds, batches=batches))
    if family == "pair":
        first, second = _queues(rng, 2, _PHASE_TYPE, ("bernoulli",))
        return pc.System([replace(first, discipline=pc.Discipline("exhaustive")), second])
    return pc.System(_queues(rng, 2, _PHASE_TYPE, _SERIES, renewal=0.15), order=_order(rng, 2))


def hard_system(seed):
    """With stiff times, service means up to 1,000 times apart, or very light or heavy queues."""
    rng = np.random.default_rng([seed, len(FAMILIES)])
    shape = _hard_shape(rng, HARD_FAMILIES[seed % len(HARD_FAMILIES)])
    is_stiff, is_apart, has_light = rng.random(3) < (0.5, 0.35, 0.3)
    queues = list(shape.queues)
    for k, queue in enumerate(queues):
        parts = ("service", "switchover") if shape.servers == 1 else ("switchover",)
        for part in parts:
            if is_stiff and queue.distributions[part].mean and rng.random() < 0.45:
                queue = replace(queue, **{part: _stiff(rng, queue.distributions[part].mean)})
        if is_stiff and not queue.is_poisson:
            queue = replace(queue, interarrival=_stiff(rng, queue.interarrival.mean))
        queues[k] = queue
    if is_apart:
        k, factor = rng.integers(len(queues)), pick(rng, (1000, 10 ** rng.uniform(1, 3)))
        queue = replace(queues[k], service=queues[k].service.scaled(factor))
        queues[k] = queue.with_traffic(factor ** -pick(rng, (0, 0.5, 1)))
    if has_light:
        k = rng.integers(len(queues))
        queues[k] = queues[k].with_traffic(10 ** rng.uniform(-8, -2))
    shape = replace(shape, queues=queues)
    limit = min(traffic_limit(shape, proven=True), 3 / shape.load)
    uses = [10 ** rng.uniform(-6, -1), *rng.uniform(0.1, 0.9, 3), 1 - 10 ** rng.uniform(-3, -1)]
    return shape.with_traffic(limit * pick(rng, uses))


def _any_time(rng, mean):
    distributions = [
        pc.Deterministic(mean),
        pc.Exponential(mean),
        pc.Uniform(mean / 2, 1.5 * mean),
        pc.Discrete((mean / 2, 2.5 * mean), (0.75, 0.25)),
        pc.Normal(mean, mean / 3),
        pc.Weibull(mean, 0.6),
        pc.Pareto(mean, 6),
        pc.Triangular(0, mean, 2 * mean),
        pc.Lognormal(mean, 0.5),
    ]
    return distributions[rng.integers(len(distributions))]


def _source(rng, rate):
    times = np.sort(rng.uniform(0, 300, max(round(300 * rate), 2))).tolist()
    sources = [
        *[{"arrival_rate": rate}] * 4,
        {"interarrival": _any_time(rng, 1 / rate)},
        {"interarrival": 1 / rate, "offset": rng.uniform(0, 1 / rate), "jitter": 0.3 / rate},
        {"bursts": pc.Bursts((0, 3 * rate), (20, 10))},
        {"trace": pc.Trace(times, rng.uniform(0.2, 1.5, len(times)).tolist())},
    ]
    return sources[rng.integers(len(sources))]


def _some(rng, probability, **keys):
    return {key: value for key, value in keys.items() if rng.random() < probability}


def _protocol_discipline(rng):
    kind = pick(
        rng,
        (
            "exhaustive",
            "gated",
            "globally-gated",
            "two-stage-gated",
            "report-gated",
            "semi-exhaustive",
        ),
    )
    keys = _some(rng, 0.25, limit=int(rng.integers(2, 6)), max_time=_any_time(rng, 6.0))
    if "max_time" in keys:
        keys |= _some(rng, 0.3, target_rotation=40.0, guaranteed=1)
        keys |= _some(rng, 0.3 * ("target_rotation" not in keys), overrun=False)
    if kind == "exhaustive":
        keys |= _some(rng, 0.3, min_time=rng.uniform(0.1, 2), linger=rng.uniform(0.1, 1))
    return pc.Discipline(kind, **keys)


def protocol(seed):
    """A lightly loaded system with any mixture of keys."""
    rng, names, queues = np.random.default_rng([seed, 99]), "abc", []
    for name in names:
        rate = rng.uniform(0.02, 0.1)
        classes = [
            pc.CustomerClass(name="x", **_source(rng, rate / 2)),
            pc.CustomerClass(capacity=4),
        ]
        keys = _some(rng, 0.2, capacity=3, patience=_any_time(rng, 5.0), batch=2, round_trip=2.0)
        keys |= _some(rng, 0.25, setup=_any_time(rng, 0.5), classes=classes if name == "c" else ())
        keys |= _some(rng, 0.7, switchover=_any_time(rng, 0.3)) | _source(rng, rate)
        discipline = _protocol_discipline(rng)
        queues.append(
            pc.Queue(name=name, service=_any_time(rng, 1.0), discipline=discipline, **keys)
        )
    markov = {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 1}, "c": {"a": 0.25, "b": 0.75}}
    orders = ["cyclic", "cyclic", "random", "longest-queue", tuple("abac")]
    orders += [{"type": "random", "weights": {"a": 2}}, {"type": "markov", "transitions": markov}]
    if any(queue.discipline.type == "globally-gated" for queue in queues):
        orders.remove("longest-queue")
    keys = _some(rng, 0.25, skip_empty=True, servers=2, pool="independent")
    keys |= _some(rng, 0.25, routing={"a": {"b": 0.25}, "c": {"a": 0.5}})
    keys |= _some(rng, 0.25, switchovers={"a": {"b": _any_time(rng, 0.5)}, "*": {"a": 0.25}})
    return pc.System(queues, order=orders[rng.integers(len(orders))], **keys)

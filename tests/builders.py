"""Short ways to write a system and to compare measures."""

import numpy as np

import polling_core as pc

EXP = pc.Exponential


def distribution(value):
    return pc.Deterministic(value) if isinstance(value, int | float) else value


def queue(rate, service, switchover=0, discipline="exhaustive", **more):
    """A plain number is a constant time, and a tuple a discipline with its one parameter."""
    if isinstance(discipline, tuple):
        name, value = discipline
        keys = {"bernoulli": "continue_probability"}
        key = "limit" if name.endswith("limited") else keys.get(name, "probability")
        discipline = pc.Discipline(name, **{key: value})
    elif isinstance(discipline, str):
        discipline = pc.Discipline(discipline)
    arrivals = {"arrival_rate" if isinstance(rate, int | float) else "interarrival": rate}
    return pc.Queue(
        **arrivals,
        service=distribution(service),
        switchover=distribution(switchover),
        discipline=discipline,
        **more,
    )


def selective(present, arrivals):
    return pc.Discipline("selective", serve_present=present, serve_arrivals=arrivals)


def values(result, name="mean_wait"):
    return np.array([result.measure(name, k).value for k in range(len(result.system.queues))])


def assert_holds(measure, truth, within=1e-6):
    """Exact, with a small stated error that covers the true one."""
    assert measure.kind == "exact"
    assert abs(measure.value - truth) <= measure.error + 1e-15 * truth
    assert measure.error <= within * truth


def assert_agree(first, second):
    """Every measure that two results share, within their stated errors."""
    shared = first.measures.keys() & second.measures.keys()
    assert shared
    for key in shared:
        a, b = first.measures[key], second.measures[key]
        # Twice a 95% half-width is four standard deviations.
        reach = sum(m.error * (2 if m.kind == "simulation" else 1) for m in (a, b))
        assert abs(a.value - b.value) <= reach + 1e-14, (key, a, b)


def assert_same_points(first, second):
    assert [point.at for point in first.points] == [point.at for point in second.points]
    for a, b in zip(first.points, second.points):
        reach = a.error + b.error * (2 if second.kind == "simulation" else 1) + 1e-14
        assert abs(a.cdf - b.cdf) <= reach, (a, b)
        assert abs((a.probability or 0) - (b.probability or 0)) <= reach, (a, b)

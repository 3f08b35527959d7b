"""The distributions of LINE and JMT in our words. Both give the same numbers, in the same order."""

import math
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.reading.tables.plain_lists import read_list
from polling_core.reading.units import Units

Keys = dict[str, Any]


def refuse(what: str, hint: str = "Remove it, or write the system file by hand.") -> NoReturn:
    raise InputError(f"pollcalc does not model {what}. {hint}")


def _distribution(name: str, **keys: Any) -> Keys:
    return {"distribution": name, **keys}


def _coxian(rates: list[float], finishing: list[float]) -> Keys:
    if len(rates) > limits.PHASES:
        refuse(f"a distribution of over {limits.PHASES} phases", "Give it by its moments.")
    generator = [[0.0] * len(rates) for _ in rates]
    for k, rate in enumerate(rates):
        generator[k][k] = -rate
        if k + 1 < len(rates):
            generator[k][k + 1] = rate * (1 - finishing[k])
    return _distribution(
        "phase-type", initial=[1.0] + [0.0] * (len(rates) - 1), generator=generator
    )


def _weibull(scale: float, shape: float) -> Keys:
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return _distribution("weibull", mean=scale * first, scv=second / first**2 - 1)


DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "exponential": lambda rate: _distribution("exponential", rate=rate),
    "constant": lambda time: time,
    "erlang": lambda rate, phases: _distribution("erlang", mean=phases / rate, phases=int(phases)),
    "hyperexponential": lambda probabilities, rates: _distribution(
        "hyperexponential", probabilities=probabilities, means=[1 / rate for rate in rates]
    ),
    "uniform": lambda low, high: _distribution("uniform", low=low, high=high),
    "gamma": lambda shape, scale: _distribution("gamma", mean=shape * scale, scv=1 / shape),
    "lognormal": lambda mu, sigma: _distribution(
        "lognormal", mean=math.exp(mu + sigma**2 / 2), scv=math.expm1(sigma**2)
    ),
    "coxian": _coxian,
    "phase-type": lambda initial, generator: _distribution(
        "phase-type", initial=initial, generator=generator
    ),
    "weibull": _weibull,
    "pareto": lambda shape, least: _distribution(
        "pareto", mean=least * shape / (shape - 1), shape=shape
    ),
    "normal": lambda mean, std: _distribution("normal", mean=mean, std=std),
    "bursts": lambda a, b, out_of_a, out_of_b: {
        "bursts": {"rates": [a, b], "durations": [1 / out_of_a, 1 / out_of_b]}
    },
    "replay": lambda name: {"replay": name},
}


def as_time(distribution: Any, what: str) -> Any:
    if isinstance(distribution, dict) and ("bursts" in distribution or "replay" in distribution):
        refuse(
            f"a modulated or replayed {what}",
            "Use a distribution of independent times, such as empirical.",
        )
    return distribution


def as_arrivals(distribution: Any, folder: Path, notes: list[str]) -> Keys:
    """From the distribution of the gaps; None stands for no arrivals."""
    if distribution is None:
        return {"arrival_rate": 0}
    if isinstance(distribution, dict) and "replay" in distribution:
        if any("replayed" in note for note in notes):
            refuse("two replayed sources that repeat on their own", "Write them as traces by hand.")
        name = str(distribution["replay"]).replace("\\", "/")
        path = folder / name if (folder / name).is_file() else folder / Path(name).name
        gaps = read_list(path, Units()).times
        notes.append(
            f"The gaps in {path.name} are replayed, with a mean gap between two repetitions."
        )
        return {"trace": {"times": [0.0, *accumulate(gaps)]}}
    if isinstance(distribution, dict) and "bursts" in distribution:
        return distribution
    if isinstance(distribution, dict) and distribution.get("distribution") == "exponential":
        return {
            "arrival_rate": distribution["rate"]
            if "rate" in distribution
            else 1 / distribution["mean"]
        }
    return {"interarrival": distribution}


def with_shared_buffer(queues: list[Keys], places: int, key: str) -> None:
    if len(queues) > 1:
        refuse(f"a buffer that all classes share ({key})", "Give each class a capacity of its own.")
    queues[0]["capacity"] = min(places, queues[0].get("capacity", places))


def size_of(value: Any) -> int:
    """The keys and values that it will take in a system file."""
    if isinstance(value, dict):
        return 1 + len(value) + sum(map(size_of, value.values()))
    return 1 + sum(map(size_of, value)) if isinstance(value, list) else 1


def check_size_of_model(size: int) -> None:
    if size > limits.NODES:
        refuse(f"a model of over {limits.NODES:,} values", "Use fewer classes, phases or gaps.")

"""The laws of LINE and JMT in our words. Both give the same numbers, in the same order."""

import math
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

from polling_core.errors import InputError
from polling_core.reading.samples import read_samples
from polling_core.reading.units import Units

Keys = dict[str, Any]


def refuse(what: str, mend: str = "Remove it, or write the system file by hand.") -> NoReturn:
    raise InputError(f"pollcalc does not model {what}. {mend}")


def _law(name: str, **keys: Any) -> Keys:
    return {"distribution": name, **keys}


def _coxian(rates: list[float], finishing: list[float]) -> Keys:
    generator = [[0.0] * len(rates) for _ in rates]
    for k, rate in enumerate(rates):
        generator[k][k] = -rate
        if k + 1 < len(rates):
            generator[k][k + 1] = rate * (1 - finishing[k])
    return _law("phase-type", initial=[1.0] + [0.0] * (len(rates) - 1), generator=generator)


def _weibull(scale: float, shape: float) -> Keys:
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return _law("weibull", mean=scale * first, scv=second / first**2 - 1)


LAWS: dict[str, Callable[..., Any]] = {
    "exponential": lambda rate: _law("exponential", rate=rate),
    "constant": lambda time: time,
    "erlang": lambda rate, phases: _law("erlang", mean=phases / rate, phases=int(phases)),
    "hyperexponential": lambda chances, rates: _law(
        "hyperexponential", probabilities=chances, means=[1 / rate for rate in rates]
    ),
    "uniform": lambda low, high: _law("uniform", low=low, high=high),
    "gamma": lambda shape, scale: _law("gamma", mean=shape * scale, scv=1 / shape),
    "lognormal": lambda mu, sigma: _law(
        "lognormal", mean=math.exp(mu + sigma**2 / 2), scv=math.expm1(sigma**2)
    ),
    "coxian": _coxian,
    "phase-type": lambda initial, generator: _law(
        "phase-type", initial=initial, generator=generator
    ),
    "weibull": _weibull,
    "pareto": lambda shape, least: _law("pareto", mean=least * shape / (shape - 1), shape=shape),
    "normal": lambda mean, std: _law("normal", mean=mean, std=std),
    "bursts": lambda a, b, out_of_a, out_of_b: {
        "bursts": {"rates": [a, b], "durations": [1 / out_of_a, 1 / out_of_b]}
    },
    "replay": lambda name: {"replay": name},
}


def as_time(law: Any, what: str) -> Any:
    if isinstance(law, dict) and ("bursts" in law or "replay" in law):
        refuse(
            f"a modulated or replayed {what}", "Use a law of independent times, such as empirical."
        )
    return law


def as_arrivals(law: Any, folder: Path, notes: list[str]) -> Keys:
    """From the law of the gaps; None stands for no arrivals."""
    if law is None:
        return {"arrival_rate": 0}
    if isinstance(law, dict) and "replay" in law:
        if any("replayed" in note for note in notes):
            refuse("two replayed sources with laps of their own", "Write them as traces by hand.")
        name = str(law["replay"]).replace("\\", "/")
        path = folder / name if (folder / name).is_file() else folder / Path(name).name
        gaps = read_samples(path, Units(), {})
        notes.append(f"The gaps in {path.name} are replayed, with a mean gap between two laps.")
        return {"trace": {"times": [0.0, *accumulate(gaps)]}}
    if isinstance(law, dict) and "bursts" in law:
        return law
    if isinstance(law, dict) and law.get("distribution") == "exponential":
        return {"arrival_rate": law["rate"] if "rate" in law else 1 / law["mean"]}
    return {"interarrival": law}


def with_shared_buffer(queues: list[Keys], places: int, key: str) -> None:
    if len(queues) > 1:
        refuse(f"a buffer that all classes share ({key})", "Give each class a capacity of its own.")
    queues[0]["capacity"] = min(places, queues[0].get("capacity", places))

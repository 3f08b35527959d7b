"""LINE's JSON: one polling station, whose open classes are our queues."""

import json
import math
from pathlib import Path
from typing import Any

from polling_core.errors import InputError
from polling_core.reading.foreign.distributions import (
    DISTRIBUTIONS,
    Keys,
    as_arrivals,
    as_time,
    check_size_of_model,
    refuse,
    size_of,
    with_shared_buffer,
)

_PARAMETERS = {
    "Exp": ("exponential", "lambda"),
    "Det": ("constant", "value"),
    "Erlang": ("erlang", "lambda k"),
    "HyperExp": ("hyperexponential", "p lambda"),
    "Uniform": ("uniform", "a b"),
    "Gamma": ("gamma", "alpha beta"),
    "Lognormal": ("lognormal", "mu sigma"),
    "Coxian": ("coxian", "mu phi"),
    "PH": ("phase-type", "alpha T"),
    "APH": ("phase-type", "alpha T"),
    "Weibull": ("weibull", "alpha beta"),
    "Pareto": ("pareto", "alpha scale"),
    "Normal": ("normal", "mu sigma"),
    "MMPP2": ("bursts", "lambda0 lambda1 sigma0 sigma1"),
    "Replayer": ("replay", "fileName"),
}
_DISCIPLINES = {"EXHAUSTIVE": "exhaustive", "GATED": "gated", "DECREMENTING": "semi-exhaustive"}
_STATION = (
    "name type scheduling service pollingType pollingPar switchoverTimes classCap buffer dropRule "
    "servers"
)


def _only(given: Keys, known: str, owner: str) -> None:
    for key in given:
        if key not in known.split() and given[key] not in (None, [], {}):
            refuse(f'LINE\'s "{key}", which {owner} has')


def _distribution(distribution: Keys | None) -> Any:
    kind = "Disabled" if distribution is None else distribution["type"]
    if distribution is None or kind in ("Disabled", "Immediate"):
        return 0 if kind == "Immediate" else None
    if "fit" in distribution and "params" not in distribution:
        return _fitted(kind, distribution["fit"])
    if kind not in _PARAMETERS:
        refuse(f'LINE\'s distribution "{kind}"')
    name, keys = _PARAMETERS[kind]
    given = distribution.get("ph") or distribution["params"]
    given = {"lambda": given.get("rate"), **given} if "rate" in given else given
    return DISTRIBUTIONS[name](*(given[key] for key in keys.split()))


def _fitted(kind: str, fit: Keys) -> Any:
    if kind in ("Exp", "Det"):
        return (
            fit["mean"] if kind == "Det" else {"distribution": "exponential", "mean": fit["mean"]}
        )
    if kind == "Erlang":
        phases = fit.get("order") or math.ceil(1 / fit["scv"] - 1e-9)
        return {"distribution": "erlang", "mean": fit["mean"], "phases": int(phases)}
    # LINE's fits of phase-type distributions are not ours, so only their moments carry over.
    named = {"distribution": kind.lower()} if kind in ("Gamma", "Lognormal") else {}
    return {**named, "mean": fit["mean"], "scv": fit["scv"]}


def _batch(distribution: Keys) -> Any:
    if distribution["type"] == "Geometric":
        return {"distribution": "geometric", "mean": 1 / distribution["params"]["p"]}
    return (
        distribution["params"]["value"]
        if distribution["type"] == "Det"
        else refuse(f'a batch of LINE\'s distribution "{distribution["type"]}"')
    )


def _check_routes(model: Keys, path: list[str], names: list[str]) -> None:
    _only(model["routing"], "type matrix", "the routing")
    for pair, matrix in model["routing"]["matrix"].items():
        moves = {
            (a, b): probability
            for a, row in matrix.items()
            for b, probability in row.items()
            if probability
        }
        if moves and pair not in (f"{name},{name}" for name in names):
            refuse(f'a change of class ("{pair}")')
        moves.pop((path[2], path[0]), None)
        if moves and moves != {(path[0], path[1]): 1, (path[1], path[2]): 1}:
            refuse(
                f'the route of "{pair}"',
                "Each class must go from the source to the station to the sink.",
            )


def read(text: str, folder: Path, notes: list[str]) -> Keys:
    model = json.loads(text)["model"]
    source, station, sink = _nodes(model)
    names = _class_names(model)
    _check_routes(model, [source["name"], station["name"], sink["name"]], names)
    _check_station(station)
    discipline, switchovers = _discipline(station, notes), _switchovers(station)
    queues, size = [], size_of(switchovers)
    for name in names:
        if queue := _queue(name, source, station, folder, notes):
            check_size_of_model(size := size + size_of(queue))
            queues.append(queue | {"switchover": switchovers.get(name, 0)})
    buffer = station.get("buffer")
    if buffer is not None and buffer < sum(queue.get("capacity", math.inf) for queue in queues):
        with_shared_buffer(queues, buffer, '"buffer"')
    return {"name": model.get("name", ""), "defaults": {"discipline": discipline}, "queues": queues}


def _nodes(model: Keys) -> tuple[Keys, Keys, Keys]:
    """The source, the polling station and the sink, which must be all that there is."""
    stations = [node for node in model.get("nodes", ()) if node.get("scheduling") == "POLLING"]
    if len(stations) != 1:
        raise InputError(f"the model has {len(stations)} polling stations, and must have one.")
    # With only one way to go, which `_check_routes` sees to, a routing strategy has no choice.
    _only(model, "type name nodes classes routing routingStrategies", "the model")
    others = [node for node in model["nodes"] if node is not stations[0]]
    by_type = {node["type"]: node for node in others}
    for node in others:
        if node is not by_type.get("Source") and node is not by_type.get("Sink"):
            refuse(f'the {node["type"]} "{node["name"]}" beside the polling station')
    _only(stations[0], _STATION, "the station")
    _only(by_type["Source"], "name type service arrivalBatch", "the source")
    return by_type["Source"], stations[0], by_type["Sink"]


def _class_names(model: Keys) -> list[str]:
    for member in model["classes"]:
        if member["type"] != "Open" or member.get("priority"):
            refuse(f'class "{member["name"]}", which is closed or has a priority')
        _only(member, "name type priority", f'class "{member["name"]}"')
    return [member["name"] for member in model["classes"]]


def _check_station(station: Keys) -> None:
    if station.get("servers", 1) != 1:
        refuse(
            'LINE\'s "servers" at a polling station, whose meaning is open',
            "Set it to 1, convert, and add servers.",
        )
    given = station.get("dropRule") or {}
    rules = set(given.values()) if isinstance(given, dict) else {given}
    if rules - {"drop"} and (station.get("classCap") or "buffer" in station):
        refuse('a "dropRule" other than drop')


def _discipline(station: Keys, notes: list[str]) -> Any:
    kind = station.get("pollingType", "EXHAUSTIVE")
    if kind != "KLIMITED":
        return _DISCIPLINES.get(kind) or refuse(f'the pollingType "{kind}"')
    if "pollingPar" not in station:
        notes.append("The model gives no pollingPar, so its limit is taken as 1.")
    return {"type": "e-limited", "limit": station.get("pollingPar", 1)}


def _switchovers(station: Keys) -> Keys:
    times, size = {}, 0
    for entry in station.get("switchoverTimes", ()):
        _only(entry, "from distribution", "a switchover")
        times[entry["from"]] = as_time(_distribution(entry["distribution"]) or 0, "switchover")
        check_size_of_model(size := size + size_of(times[entry["from"]]))
    return times


def _queue(name: str, source: Keys, station: Keys, folder: Path, notes: list[str]) -> Keys | None:
    gaps = _distribution(source.get("service", {}).get(name))
    service = _distribution(station["service"].get(name))
    if service is None and gaps is None:
        notes.append(f'Class "{name}" has no arrivals and no service, so it is passed over.')
        return None
    if service is None:
        refuse(f'class "{name}", which arrives but has no service')
    queue = {"name": name, **as_arrivals(gaps, folder, notes)}
    queue["service"] = as_time(service, "service")
    if name in source.get("arrivalBatch", {}):
        queue["batch"] = _batch(source["arrivalBatch"][name])
    if station.get("classCap", {}).get(name) is not None:
        queue["capacity"] = station["classCap"][name]
    return queue

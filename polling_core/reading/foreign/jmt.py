"""JMT's XML: one node with a polling server, whose open classes are our queues."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.reading.foreign.distributions import (
    DISTRIBUTIONS,
    Keys,
    as_arrivals,
    as_time,
    refuse,
    with_shared_buffer,
)

_NAMES = {
    "Exponential": "exponential",
    "DeterministicDistr": "constant",
    "Erlang": "erlang",
    "Uniform": "uniform",
    "GammaDistr": "gamma",
    "Lognormal": "lognormal",
    "MMPP2Distr": "bursts",
}
_DISCIPLINES = {"Exhaustive": "exhaustive", "Gated": "gated", "Limited": "e-limited"}
# Parameters that are read below, or that change nothing while they hold these values alone.
_QUEUE = ("size", "dropStrategies", "retrialDistributions", "FCFSstrategy", "QueuePutStrategy")
_SERVER = (
    *("maxJobs", "ServiceStrategy", "ServerStrategy", "SwitchoverStrategy", "switchoverStrategy"),
    *("pollingKValue", "serverNames", "serversPerServerType", "schedulingPolicy"),
)
_HARMLESS = {"numberOfVisits": "1", "classParallelism": "1", "serverCompatibilities": "true"}


def _kind(element: Element) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def _values(element: Element) -> list[str]:
    return [(value.text or "").strip() for value in element.iter("value")]


def _by_class(parameter: Element | None) -> dict[str, Element]:
    """Several names in a row share the entry that follows them."""
    entries: dict[str, Element] = {}
    names: list[str] = []
    for child in () if parameter is None else parameter:
        if child.tag == "refClass":
            names.append((child.text or "").strip())
        else:
            entries, names = entries | dict.fromkeys(names, child), []
    return entries


def _distribution(strategy: Element | None) -> Any:
    if strategy is None or _values(strategy) == ["null"] or _kind(strategy).startswith("Disabled"):
        return None
    if _kind(strategy) == "ZeroServiceTimeStrategy":
        return 0
    if _kind(strategy) != "ServiceTimeStrategy":
        refuse(f"JMT's {_kind(strategy)}")
    kind, parameters = _kind(strategy[0]), strategy[1]
    if kind == "Replayer":
        return DISTRIBUTIONS["replay"](*_values(parameters))
    if kind not in (*_NAMES, "HyperExp", "CoxianDistr", "PhaseTypeDistr"):
        refuse(
            f"JMT's distribution {kind}",
            "Choose another there, or convert without it and write it by hand.",
        )
    numbers = list(map(float, _values(parameters)))
    if kind == "HyperExp":
        return DISTRIBUTIONS["hyperexponential"]([numbers[0], 1 - numbers[0]], numbers[1:])
    if kind == "CoxianDistr":
        return DISTRIBUTIONS["coxian"](numbers[:2], numbers[2:])
    if kind == "PhaseTypeDistr":
        count = len(_values(parameters[0]))
        rows = [numbers[start : start + count] for start in range(0, len(numbers), count)]
        return DISTRIBUTIONS["phase-type"](rows[0], rows[1:])
    return DISTRIBUTIONS[_NAMES[kind]](*numbers)


def _parsed(text: str) -> Element:
    try:
        root: Element = ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("a document type or an entity is not read. Remove the DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"this is not valid XML: {error}. Save the model again.") from None
    level, count = [root], 0
    for _ in range(limits.NESTING):
        level = [child for element in level for child in element]
        count += len(level)
    if level or count > limits.NODES:
        raise InputError(
            f"it is nested over {limits.NESTING} deep, or has over {limits.NODES:,} parts."
        )
    if (sim := root if root.tag == "sim" else root.find("sim")) is None:
        raise InputError("this XML is not a model of JMT's simulator, with a polling station.")
    return sim


def _sections(node: Element) -> dict[str, dict[str, Element]]:
    return {s.get("className", ""): {p.get("name", ""): p for p in s} for s in node.iter("section")}


def _check_parameters(section: dict[str, Element], known: tuple[str, ...]) -> None:
    for name, parameter in section.items():
        is_idle = set(_values(parameter)) <= {_HARMLESS.get(name, "null")}
        if name not in known and not (
            is_idle and all(len(part) <= 1 or name in _HARMLESS for part in parameter)
        ):
            refuse(f"JMT's {name}")


def _check_routes(
    sim: Element, nodes: dict[str, dict[str, dict[str, Element]]], station: str
) -> None:
    for link in sim.iter("connection"):
        source, target = link.get("source", ""), link.get("target", "")
        is_in = "RandomSource" in nodes[source] and target == station
        if not is_in and not (source == station and "JobSink" in nodes[target]):
            hint = "Each class must go from a source to the station to a sink."
            refuse(f'the link from "{source}" to "{target}"', hint)
    for name, sections in nodes.items():
        if name != station and sections.keys().isdisjoint(("RandomSource", "JobSink")):
            refuse(f'the node "{name}" beside the polling station')
    for part in sim:
        if part.tag not in ("userClass", "node", "measure", "connection", "preload"):
            refuse(f"JMT's {part.tag}")


def read(text: str, folder: Path, notes: list[str]) -> Keys:
    sim = _parsed(text)
    nodes = {node.get("name", ""): _sections(node) for node in sim.findall("node")}
    found = [
        (n, kind) for n, parts in nodes.items() for kind in parts if kind.endswith("PollingServer")
    ]
    if len(found) != 1:
        raise InputError(f"the model has {len(found)} polling stations, and must have one.")
    station, server_kind = found[0]
    _check_routes(sim, nodes, station)
    line, server = nodes[station]["Queue"], nodes[station][server_kind]
    _check_parameters(line, _QUEUE)
    _check_parameters(server, _SERVER)
    for strategy in _by_class(line.get("QueuePutStrategy")).values():
        if _kind(strategy) != "TailStrategy":
            refuse(f"JMT's {_kind(strategy)}")
    rules = {
        rule for entry in _by_class(line.get("dropStrategies")).values() for rule in _values(entry)
    }
    discipline = _discipline(line["FCFSstrategy"])
    queues = _queues(sim, nodes, server, folder, notes)
    if (size := int(_values(line["size"])[0])) >= 0:
        if rules - {"drop"}:
            refuse(f'the drop rule "{min(rules - {"drop"})}"')
        with_shared_buffer(queues, size, '"size"')
    servers = int(_values(server["maxJobs"])[0])
    system: Keys = {"name": Path(sim.get("name", "")).stem}
    if servers != 1:
        system["servers"] = servers
    return system | {"defaults": {"discipline": discipline}, "queues": queues}


def _discipline(choice: Any) -> Any:
    kind = _kind(choice).removesuffix("PollingGetStrategy")
    discipline: Any = _DISCIPLINES.get(kind) or refuse(f"JMT's {_kind(choice)}")
    if kind == "Limited":
        discipline = {"type": discipline, "limit": int(_values(choice)[0])}
    return discipline


def _queues(
    sim: Any, nodes: dict[str, Any], server: dict[str, Any], folder: Path, notes: list[str]
) -> list[Keys]:
    services = _by_class(server.get("ServiceStrategy", server.get("ServerStrategy")))
    before = _by_class(server.get("SwitchoverStrategy", server.get("switchoverStrategy")))
    members, queues = sim.findall("userClass"), []
    # JMT spends a switchover before its class, so it is the one that leaves the class before.
    for member, following in zip(members, [*members[1:], members[0]]):
        name = member.get("name", "")
        if member.get("type") != "open":
            refuse(f'class "{name}", which is closed')
        source = next(iter(nodes[member.get("referenceSource", "")]["RandomSource"].values()))
        queue = {
            "name": name,
            **as_arrivals(_distribution(_by_class(source).get(name)), folder, notes),
        }
        if (service := _distribution(services[name])) is None:
            notes.append(f'The service of "{name}" is disabled, which JMT takes as 0.')
        queue["service"] = as_time(service or 0, "service")
        move = _distribution(before.get(following.get("name", "")))
        queues.append(queue | {"switchover": as_time(move or 0, "switchover")})
    return queues

"""Times and rates with a fitting unit, and the few digits that a reader needs."""

import math
from dataclasses import replace

from polling_core.measures import digits
from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import PROBABILITIES, power_of_time
from polling_core.measures.results import Result
from polling_core.model.queues import Queue
from polling_core.model.system import System
from polling_core.reading.units import seconds_in

_DIGITS = 4
# A working day need not have 24 hours, so no time is ever converted to days.
_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))


def number_text(value: float) -> str:
    text = digits.rounded(value, _DIGITS)
    return f"{int(text):,}" if text.isdecimal() else text


def _fitting_unit(time: float, system: System) -> tuple[str, float]:
    """The unit, and the factor that leads to it. It is the system's own, wherever that suits."""
    own = float(seconds_in(system.time_unit) or 0)
    if not own or not 0 < time < math.inf:
        return system.time_unit * bool(own), 1.0
    least = 1.0 if own > 1 else 0.1
    most = math.inf if own >= 3600 else 1000
    if own == 1:
        most = 3600
    if least <= time < most:
        return system.time_unit, 1.0
    unit, seconds = next((pair for pair in _UNITS if time * own >= pair[1]), _UNITS[-1])
    return unit, own / seconds


def _with_unit(text: str, unit: str) -> str:
    if not unit or text in ("0", "-", "infinite"):
        return text
    return text + unit if unit.startswith("/") else f"{text} {unit}"


def time_text(time: float, system: System) -> str:
    unit, factor = _fitting_unit(time, system)
    return _with_unit(number_text(time * factor), unit)


def _unit_of_arrivals(customers: Queue, system: System) -> tuple[str, float]:
    if customers.rate_unit is not None:
        return customers.rate_unit
    return f"/{system.time_unit}" * bool(seconds_in(system.time_unit)), 1.0


def rate_text(rate: float, customers: Queue, system: System) -> str:
    """A rate of a class's arrivals, in the unit in which they were typed."""
    unit, factor = _unit_of_arrivals(customers, system)
    return _with_unit(number_text(rate * factor), unit)


def _unit_of(key: Key, value: float, system: System) -> tuple[str, float]:
    power = power_of_time(key.name)
    if power < 0 and key.queue is not None:
        customers = system.customer_classes[key.queue]
        if customers.batch.mean != 1:  # its own unit counts batches
            customers = replace(customers, rate_unit=None)
        return _unit_of_arrivals(customers, system)
    return _fitting_unit(value, system) if power > 0 else ("", 1.0)


def value_text(value: float, key: Key, system: System) -> str:
    """A plain value of the measure that the key names, such as a requirement's bound."""
    unit, factor = _unit_of(key, value, system)
    return _with_unit(digits.rounded(value * factor, 6), unit)


def measure_text(measure: Measure | None, key: Key, system: System) -> str:
    if measure is None:
        return "-"
    unit, factor = _unit_of(key, measure.value or measure.error or 0.0, system)
    error = None if measure.error is None else measure.error * factor
    scaled = Measure(measure.value * factor, measure.kind, measure.method, error)
    if key.name in PROBABILITIES and measure.value > 0.999:  # or it would be rounded to 1
        return digits.shown(scaled)
    return _with_unit(digits.shown(scaled, _DIGITS), unit)


def figure(result: Result, key: Key) -> str:
    return measure_text(result.measures.get(key), key, result.system)


def bounds_text(measure: Measure, key: Key, system: System) -> str:
    """The proven range, if there is one."""
    if measure.lower is None or measure.upper is None:
        return ""
    unit, factor = _unit_of(key, measure.value, system)
    scaled = replace(measure, lower=measure.lower * factor, upper=measure.upper * factor)
    return _with_unit(digits.bounds(scaled), unit)


def percent(share: float) -> str:
    """Whole, unless that would round something to nothing, or a part to all."""
    if 0 < share < 0.0095:
        return f"{digits.rounded(100 * share, 1)}%"
    if 0.99 < share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    return f"{share:,.0%}"

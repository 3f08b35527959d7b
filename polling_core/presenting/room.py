"""In words: where the server's time goes, and how much more traffic the system can take."""

import math

import numpy as np

from polling_core.basics.phrases import listing
from polling_core.model.system import System
from polling_core.presenting.quantities import percent, time_text
from polling_core.studies.overview import Overview, ServerTime

_NEGLIGIBLE = 1e-9


def sentences_on(overview: Overview | None, system: System) -> list[str]:
    if overview is None:
        return []
    parts = (_on_time(overview.time, system), _on_cycle(overview.time, system))
    return [part for part in (*parts, _on_room(overview, system)) if part]


def _on_time(time: ServerTime, system: System) -> str:
    shares = {name: share for name, share in time.shares.items() if share > _NEGLIGIBLE}
    if not shares:
        return ""
    parts = listing(f"{name} {percent(share)}" for name, share in shares.items())
    whose = "The server's" if system.servers == 1 else "A server's"
    return f"{whose} time{', roughly' * time.is_rough}: {parts}."


def _on_cycle(time: ServerTime, system: System) -> str:
    if time.cycle is None:
        return ""
    if time.is_rough:
        return f"The mean cycle is about {time_text(float(f'{time.cycle:.2g}'), system)}."
    return f"The mean cycle is {time_text(time.cycle, system)}."


def capacity_used(overview: Overview, queue: int) -> str:
    """At 100% the queue would no longer keep up. Where that point is not known, it is a range."""
    low, high = overview.used[:, queue].tolist()
    if not high:
        return "-"
    if high > max(1, low * (1 + _NEGLIGIBLE)):
        return f"{percent(low)} or more" if low else "-"
    if percent(low) == percent(high):
        return percent(low)
    return f"{percent(low)} to {percent(high)}"


def common_capacity_used(overview: Overview) -> str | None:
    """None if the queues differ in it."""
    _, distinct = np.unique(overview.used, axis=1, return_index=True)
    texts = {capacity_used(overview, index) for index in distinct.tolist()}
    return texts.pop() if len(texts) == 1 else None


def _more(factor: float) -> str:
    """Rounded down, so that it can be relied on. At the limit itself the system is unstable."""
    factor = max(factor * (1 - _NEGLIGIBLE), 1.0)
    if factor >= 3:
        step = 10.0 ** (math.floor(math.log10(factor)) - 1)
        return f"{math.floor(factor / step) * step:,.10g} times the traffic"
    step = 1.0 if factor > 1.1 else 0.1
    return f"{math.floor(100 * (factor - 1) / step) * step:g}% more traffic"


def _on_room(overview: Overview, system: System) -> str:
    proven, last, used = (
        overview.proven_factor,
        overview.last_factor,
        common_capacity_used(overview),
    )
    if proven == math.inf or last <= 1:
        return ""
    start = ""
    if used not in (None, "-"):
        start = f"{'Each' if len(system.queues) > 1 else 'The'} queue uses {used} of its capacity. "
    if proven > 1:
        end = "" if _more(proven) == _more(min(last, 1e99)) else ", and perhaps with more"
        return f"{start}The system stays stable with up to {_more(proven)}{end}."
    if last == math.inf:
        return start.strip()
    return f"{start}Its limit of stability is not known, but is at most about {_more(last)}."

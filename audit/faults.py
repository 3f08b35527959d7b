"""The bound of `--max-faults`, against the waits in busy periods that had no more faults.

Each bounded service gets a rare value that is longer than all others, so that the customers' log
shows where the faults fell.
"""

import numpy as np

import polling_core as pc
from audit.findings import Findings
from audit.worst_cases import bounds_of, with_classes
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of

_PROBABILITY = 0.009  # just under that up to which a value is a fault
_CUSTOMERS = 20_000


def busy_periods(log: np.ndarray) -> np.ndarray:
    """The number of each customer's busy period, in a log that is in order of arrival."""
    ends = np.maximum.accumulate(log["end"])
    return np.cumsum(np.append(True, log["arrival"][1:] > ends[:-1] + 1e-9)) - 1


def _with_faults(system: pc.System, fault: float) -> pc.System:
    def faulty(_: int, customer_class: pc.Queue) -> dict[str, pc.Discrete]:
        usual = customer_class.service.largest
        return {"service": pc.Discrete((usual, fault), (1 - _PROBABILITY, _PROBABILITY))}

    return with_classes(system, faulty)


def check_max_faults(system: pc.System, seed: int, findings: Findings) -> None:
    classes = system.customer_classes
    longest = max(each.service.largest for each in classes)
    has_own_services = any(each.trace or each.bulk_service for each in classes)
    if not 0 < longest < np.inf or has_own_services or np.isinf(bounds_of(system)).all():
        return
    fault = longest * np.random.default_rng(seed).uniform(1.5, 4)
    faulty = _with_faults(system, fault)
    log = history_of(faulty, Request(seed=seed), _CUSTOMERS).customers
    is_still_present = np.isnan(log["end"])
    if is_still_present.any():  # its busy period may have faults that the log does not show
        log = log[: is_still_present.argmax()]
    if not len(log):
        return
    periods = busy_periods(log)
    faults = np.bincount(periods, log["end"] - log["start"] > (longest + fault) / 2)[periods]
    is_judged = (periods < periods[-1]) & ~np.isnan(log["start"])
    for most in (0, 1, 2):
        bounds = bounds_of(faulty, most)[log["customer_class"]]
        counts = is_judged & (faults <= most) & (bounds < np.inf)
        if counts.any():
            excess = (log["start"] - log["arrival"] - bounds * (1 + 1e-6))[counts].max()
            message = f"a wait passes its bound for {most} faults by {excess:g}"
            findings.check("worst case with faults", excess <= 1e-9, message)

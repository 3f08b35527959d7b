"""The same random numbers must give the same run in any unit of time, customer by customer."""

import numpy as np

import polling_core as pc
from audit.findings import Findings
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import history_of

_CUSTOMERS, _MOMENTS = 300, 20_000


def check_units(system: pc.System, seed: int, findings: Findings) -> None:
    logs = {}
    for factor in (1, 0.1, 1000):
        history = history_of(
            system.with_time_scaled(factor), Request(seed=seed), _CUSTOMERS, _MOMENTS
        )
        logs[factor] = history.customers
    first = logs.pop(1)
    for factor, other in logs.items():
        count = min(len(first), len(other))
        own, other = first[:count], other[:count]
        has_ended = (own["fate"] > 0) & (other["fate"] > 0)
        is_same = (own["fate"] == other["fate"]) & (
            own["customer_class"] == other["customer_class"]
        )
        is_same &= np.isclose(own["end"] * factor, other["end"], rtol=1e-6, atol=0)
        wrong = np.flatnonzero(has_ended & ~is_same)
        fault = f"with times {factor} times as long, customer {wrong[:1]} fares otherwise"
        findings.check("run in another unit", not len(wrong), fault)

"""The runs to a horizon and their windows, against the logs of the same customers."""

import numpy as np

import polling_core as pc
from audit.findings import Findings
from polling_core.measures.request import Request
from polling_core.methods.simulation.history import Histories
from polling_core.methods.simulation.ties import instant_of

_WINDOWS, _RUNS, _CUSTOMERS = 2.5, 150, 3000
_HALF_WIDTHS = 3


def check_windows(system: pc.System, seed: int, findings: Findings) -> None:
    size = sum(map(system.offered, range(len(system.customer_classes))))
    if system.horizon is None or not 1 < size < _CUSTOMERS / 4:
        return
    every = system.duration / _WINDOWS
    try:
        results = pc.by_window(system, every, precision=0.05, max_customers=400_000, jobs=1)
    except pc.PollcalcError:  # `check_answers` has judged that
        return
    histories = Histories(system, Request())
    seeds = np.random.SeedSequence([seed, 3]).spawn(_RUNS)
    logs = [histories.run(own, _CUSTOMERS).customers for own in seeds]
    if any(len(log) == _CUSTOMERS or not log["fate"].all() for log in logs):
        return
    for result in results:
        end = result.at["to"]
        for index in range(len(system.customer_classes)):
            if (left := result.measures.get((index, "mean_left", None))) is None:
                continue
            counts = np.array([_present(log, index, end, instant_of(system)) for log in logs])
            reach = left.error + (2 * counts.std() + counts.max() / 10 + 0.1) / _RUNS**0.5
            fault = f"at {end:g}, class {index} has {vars(left)}, but {counts.mean():g} in the logs"
            holds = abs(counts.mean() - left.value) <= _HALF_WIDTHS * reach
            findings.check("window against logs", holds, fault)


def _present(log: np.ndarray, index: int, time: float, instant: float) -> int:
    own = log[log["customer_class"] == index]
    return int(np.sum((own["arrival"] < time - instant) & (own["end"] > time + instant)))

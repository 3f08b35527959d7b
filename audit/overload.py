"""What `--overload` says of an unstable system, against a run of that system as it is written."""

from threading import Event

import numpy as np

import polling_core as pc
from audit.findings import Findings
from polling_core.methods.simulation.general.stream import GeneralStream
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.stream import Overflow

_BATCHES, _EFFORT = 16, 4e4
_PHASES = 6
_SLACK = 0.03  # a queue that only just falls behind takes long to be always full


def _throughputs(system: pc.System, seed: int) -> np.ndarray:
    """By batch and class, in the second half of one run."""
    plan = Plan(system, Recording(), warm_up_factor=0)
    stream = GeneralStream(plan, GeneralStream.prepare(plan), np.random.SeedSequence([seed, 4]))
    for _ in range(_BATCHES):
        stream.add_batch(_EFFORT, Event())
    late = stream.tallies[_BATCHES // 2 :]
    return np.array([t.groups["served"] / max(t.totals["elapsed"][0], 1e-300) for t in late])


def check_overload(system: pc.System, seed: int, findings: Findings) -> None:
    try:
        result = pc.solve(system, overload=True, precision=0.05, max_customers=400_000, jobs=1)
    except pc.PollcalcError:
        findings.counts.update(["overload: no answer"])
        return
    claims = {
        k.queue: m
        for k, m in result.measures.items()
        if k.name == "throughput" and m.error is not None
    }
    if not claims:
        return
    try:
        seen = np.concatenate([_throughputs(system, seed + k) for k in range(_PHASES)])
    except (Overflow, pc.InputError):
        return
    for index, claim in claims.items():
        own, rate = seen[:, index], system.customer_classes[index].rate
        reach = 3 * claim.error + 2 * own.std() + _SLACK * max(claim.value, rate)
        fault = f"class {index} is given {vars(claim)}, but a run serves {own.mean():g}"
        findings.check("throughput in overload", abs(own.mean() - claim.value) <= reach, fault)

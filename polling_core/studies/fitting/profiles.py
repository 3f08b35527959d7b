"""A rate that drifts, as a profile: the arrivals counted in windows of one length."""

import math

import numpy as np

from polling_core.numerics.correlation import chance_inflation, correlation_of, inflation_of
from polling_core.studies.fitting.writing import written

_MAX_STEPS = 48
_PARTS = 8
_STILL_GROWING = 3  # under a drift, runs that are 8 times as long vary about 8 times as much
_IN_A_STEP = 100  # arrivals on average, which fix a rate to about a tenth


def drifts(gaps: np.ndarray) -> bool:
    """Whether the rate changes over the whole record. Bursts even out over long enough runs."""
    if len(gaps) < _PARTS * _IN_A_STEP or not (correlation := correlation_of(gaps)).is_strong:
        return False
    run = len(gaps) // _PARTS
    longer, shorter = inflation_of(gaps, run)[0], inflation_of(gaps, run // _PARTS)[0]
    return correlation.is_drift or longer > max(_STILL_GROWING * shorter, chance_inflation(_PARTS))


def profile_of(gaps: np.ndarray, unit: str = "") -> str:
    """As a system file has it. Its time 0 is the first arrival."""
    times = np.cumsum(gaps)
    steps = min(max(math.floor(len(gaps) / _IN_A_STEP), 2), _MAX_STEPS)
    counts, edges = np.histogram(times, steps, (0, times[-1]))
    length, per = float(edges[1]), f"/{unit}" if unit else ""
    rates = ", ".join(f"{count / length:.4g}{per}" for count in counts)
    return f"{{rates: [{rates}], durations: {written([length] * steps, unit)}}}"

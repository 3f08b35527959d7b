"""A key of the inferred file, with the reason for it."""

from typing import NamedTuple

import numpy as np

from polling_core.errors import NoMethodError
from polling_core.studies.fitting.distributions import fits_of
from polling_core.studies.fitting.writing import written

# Shares of the server's decisions that may go against a rule: without a warning, and at all.
FEW_EXCEPTIONS, MAX_EXCEPTIONS = 0.02, 0.1
_CONSTANT_SCV = 1e-4
_LISTED = 40  # values that stand for a distribution which no family fits


class Entry(NamedTuple):
    key: str  # empty for a comment alone
    value: str
    evidence: str


def unexplained(why: str) -> NoMethodError:
    return NoMethodError(f"No polling rule that infer knows explains this log: {why}")


def agreement(exceptions: int, count: int, what: str) -> str:
    """Such as "fits all 900 decisions"."""
    if not exceptions:
        return f"fits all {count:,} {what}"
    is_many = exceptions > FEW_EXCEPTIONS * count
    warning = ", so the true rule differs a little" if is_many else ""
    return f"fits all but {exceptions:,} of {count:,} {what}{warning}"


def distribution_of(times: np.ndarray, resolution: float) -> tuple[str | None, str]:
    """As a system file has it, or None if no family fits; and why."""
    mean, count = float(times.mean()), f"{len(times):,}"
    # Rounding two moments adds a sixth of the squared step to the variance of their difference.
    is_rounded = np.ptp(times) <= 1.5 * resolution and mean > 4 * resolution
    if times.var() <= _CONSTANT_SCV * mean**2 or is_rounded:
        return written(mean), f"constant in {count} cases"
    fits = fits_of(times, by_likelihood=False)
    if fits and fits[0].is_good:
        return written(fits[0].keys), f"fits {count} cases, at a distance of {fits[0].distance:.3f}"
    return None, f"no distribution fits its {count} cases"


def listed(times: np.ndarray) -> str:
    """The means of some groups of the sorted times, which get smaller towards the longest."""
    ordered = np.sort(times)
    even = np.linspace(0, len(times), _LISTED // 2 + 1)
    tail = len(times) - np.geomspace(1, max(len(times) / _LISTED, 1), _LISTED // 4)
    groups = [g for g in np.split(ordered, np.unique(np.r_[even, tail].astype(int))) if len(g)]
    keys = {"distribution": "discrete", "values": [float(group.mean()) for group in groups]}
    return written(keys | {"probabilities": [f"{len(group)}/{len(times)}" for group in groups]})

"""When an idle server has forgotten where it was, so that its laps need not be run."""

import math

from polling_core.model.features import Feature
from polling_core.model.system import System

_MEMORIES = 3  # of the longest switchover, that are run before the arrival
_MIXED = 0.5  # laps times scv: the lap's first harmonic is then down to exp(-10)
_RARE = 0.02  # arrivals in a lap, below which their phase within one move is uniform
_UNMIXED = (Feature.HOLDING, Feature.ROUND_TRIPS, Feature.INDEPENDENT, Feature.MARKOV_ORDER)


def jump_settings(system: System, lap: float) -> dict[str, float]:
    """With more than `least_jump` laps to the next arrival, only `lead` laps and a few are run."""
    laws = [law for _, law in system.moves if law.mean]
    is_heavy = any(law.completed().moment(3) == math.inf for law in laws)
    if not laws or is_heavy or any(feature in system.features for feature in _UNMIXED):
        return {"lead": math.inf, "least_jump": math.inf}
    lead = 1 + _MEMORIES * max(law.completed().moment(3) / law.moment(2) for law in laws) / lap
    scv = sum(share * law.variance for share, law in system.moves) / system.total_switchover**2
    mixing = _MIXED / scv if scv else math.inf
    if not system.has_fixed_route and all(row.is_poisson for row in system.rows):
        mixing = 0.0 if system.rate * lap < _RARE else mixing
    return {"lead": lead, "least_jump": max(lead + 3, mixing)}

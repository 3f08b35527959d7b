"""When the cycles of an idle server need not be run one by one.

There are two short cuts, and each needs the server's phase at the next arrival to come out right.

- A *skip* replaces many cycles by one draw of their sum, from a gamma distribution.
- A *jump* is for an arrival so far off that the server has forgotten its phase by then. The server
  is put a few cycles before it, at a random phase. The ring kernel goes straight to the end of the
  move in which the arrival falls, where `residuals.py` knows how much of that move is left.

Both go by the variance of a cycle. Switchovers with few values can forget far more slowly than
that suggests, and never within the step of their lattice. Then only long stretches are skipped.
"""

import math

import numpy as np

from polling_core.model.distributions import Deterministic, Finite, TimeDistribution
from polling_core.model.features import Feature
from polling_core.model.system import System
from polling_core.numerics.lattices import common_step

MIN_JUMP = 3  # cycles, beside those that are run before the arrival
_MEMORIES = 3  # of the longest switchover, that are run before the arrival
_FADED = 10  # a harmonic of the server's phase is forgotten once it is down to exp(-10)
_RARE = 0.02  # arrivals in a cycle, below which their phase within one move is uniform
_VERY_RARE = 0.005  # and below which it is uniform over the whole cycle
_UNMIXED = (Feature.HOLDING, Feature.ROUND_TRIPS, Feature.INDEPENDENT, Feature.MARKOV_ORDER)
_FEW_VALUES, _FEW_MOVES = 64, 64  # with more, a cycle is as good as continuous
_HARMONICS, _POINTS = 4, 2048  # the frequencies that are searched for a slow one
_MUCH_SLOWER = 3
_MAX_CYCLES = 1000  # that are run before an arrival


def idle_settings(system: System, cycle: float, least_skip: float) -> dict[str, float]:
    """The kernels' settings, for idle cycles of this mean length.

    They skip if the next arrival is `least_skip` away, and jump if it is `least_jump` cycles away,
    to `lead` cycles before it. Both pass over whole steps of the `lattice`.
    """
    lead, least_jump = _jump(system, cycle)
    lattice = _lattice(system) if _has_listed_moves(system) else 0.0
    to_forget, scv = _cycles_to_forget(system, lattice), scv_of_cycle(system)
    if scv and to_forget > _MUCH_SLOWER * (1 + _FADED / 20 / scv):
        # Enough for one skip to smear the phase over some cycles, after its margin of 7 deviations.
        cycles = 100 * scv + 16 / scv
        # Only Poisson arrivals have no phase of their own for the server to remember.
        if not all(c.is_poisson for c in system.customer_classes):
            cycles = max(cycles, to_forget)
        least_skip, least_jump = max(least_skip, min(cycles, _MAX_CYCLES) * cycle), math.inf
    return {"lead": lead, "least_jump": least_jump, "least_skip": least_skip, "lattice": lattice}


def _jump(system: System, cycle: float) -> tuple[float, float]:
    """The first harmonic of a cycle with this scv fades by exp(-2 pi^2 scv) in each."""
    moves = [time for _, time in system.moves if time.mean]
    is_heavy = any(time.completed().moment(3) == math.inf for time in moves)
    if not moves or is_heavy or any(feature in system.features for feature in _UNMIXED):
        return math.inf, math.inf
    lead = (
        1 + _MEMORIES * max(time.completed().moment(3) / time.moment(2) for time in moves) / cycle
    )
    scv = sum(share * time.variance for share, time in system.moves) / system.total_switchover**2
    mixing = _FADED / 20 / scv if scv else math.inf
    is_poisson = all(c.is_poisson for c in system.customer_classes)
    if not system.has_fixed_route and is_poisson and system.rate * cycle < _RARE:
        mixing = 0.0
    return lead, max(lead + MIN_JUMP, mixing)


def has_uniform_phase(system: System, rate: float) -> bool:
    """Whether arrivals at this rate find a uniform phase, however slowly the server forgets.

    The time to a Poisson arrival has a density that falls by a share rate x cycle over one cycle.
    If the time from which a jump is made is spread evenly over a cycle too, only the square of that
    share is left as a bias.
    """
    is_poisson = all(c.is_poisson for c in system.customer_classes)
    return is_poisson and rate * system.total_switchover < _VERY_RARE


def _has_listed_moves(system: System) -> bool:
    """Whether an idle cycle is random, but takes only listed values."""
    moves = [time.completed() for _, time in system.moves]
    is_random = not system.has_fixed_route or any(time.smallest < time.largest for time in moves)
    is_listed = all(isinstance(time, Deterministic | Finite) for time in moves)
    return is_random and is_listed and system.total_switchover > 0


def _lattice(system: System) -> float:
    """The step of which every idle cycle is a multiple; 0 if there is none."""
    moves = [time.completed() for _, time in system.moves]
    shortest = [time.smallest for time in moves]
    holds = [max(q.discipline.min_time, q.discipline.linger) for q in system.queues]
    round_trips = [queue.round_trip for queue in system.queues]
    if system.has_fixed_route and not any(round_trips):
        fixed = [math.fsum(shortest) + system.visits_a_cycle @ holds]
    else:
        fixed = [*shortest, *holds, *round_trips]
    listed = [time.support[0] - time.smallest for time in moves if isinstance(time, Finite)]
    step = common_step(np.concatenate([fixed, *listed]))
    return step if step < math.inf else 0.0


def scv_of_cycle(system: System) -> float:
    if not system.total_switchover:
        return 0.0
    variance = sum(share * time.variance for share, time in system.moves)
    if not system.has_fixed_route:  # which move is made is random too
        mean = system.total_switchover / len(system.route)
        variance += sum(share * (time.mean - mean) ** 2 for share, time in system.moves)
    return variance / system.total_switchover**2


def _characteristic(move: TimeDistribution, frequencies: np.ndarray) -> np.ndarray:
    """E[exp(i f X)]; for a smooth distribution, that of a normal one with its two moments."""
    if isinstance(move, Finite) and len(move.support[0]) <= _FEW_VALUES:
        return np.exp(1j * np.outer(frequencies, move.support[0])) @ move.support[1]
    return np.exp(1j * frequencies * move.mean - frequencies**2 * min(move.variance, 1e100) / 2)


def _cycles_to_forget(system: System, lattice: float) -> float:
    """From the highest peak of the cycle's characteristic function; 0 if there is none."""
    if len(system.moves) > _FEW_MOVES or not system.total_switchover:
        return 0.0
    highest = 2 * math.pi * _HARMONICS * len(system.route) / system.total_switchover
    frequencies = np.linspace(0, min(highest, math.pi / lattice if lattice else highest), _POINTS)
    each = np.array([_characteristic(time.completed(), frequencies) for _, time in system.moves])
    if system.has_fixed_route:
        size = np.abs(each).prod(axis=0)
    else:
        shares = np.array([share for share, _ in system.moves])
        size = np.abs(shares @ each / shares.sum()) ** len(system.route)
    rises = np.flatnonzero(np.diff(size) > 1e-12)
    peak = float(size[rises[0] :].max()) if len(rises) else 0.0
    return _FADED / max(-math.log(peak), 1e-12) if peak else 0.0

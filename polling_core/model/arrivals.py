"""How customers come: the processes by which batches arrive at a queue."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polling_core.basics import limits
from polling_core.model.checks import check_size, check_sizes, require
from polling_core.model.distributions import Empirical, TimeDistribution, rough_scv
from polling_core.model.features import Feature
from polling_core.model.frozen import Values

# Neuts' D0 and D1: the rates between phases without an arrival, and with one.
MarkovianArrivals = tuple[np.ndarray, np.ndarray]
_GAP_RESOLUTION = 1000  # the times of a trace must resolve its mean gap into so many steps


class RateUnit(NamedTuple):
    """How arrivals were typed, so that they can be shown in the same way."""

    text: str  # such as veh/h or Mbit/s
    factor: float  # from arrivals in the system's unit of time


class Arrivals(ABC):
    """Every process has a `rate`, of batches."""

    rate: float
    feature: Feature | None = None

    @property
    @abstractmethod
    def dispersion(self) -> float:
        """The variance of the count in a long time, over its mean; large if that is infinite."""

    @property
    def phase_count(self) -> int | None:
        """None unless the process is a Markovian one."""
        return None

    def markovian(self) -> MarkovianArrivals:
        raise TypeError(f"{self.feature} are not Markovian")


@dataclass(frozen=True)
class Poisson(Arrivals):
    rate: float

    @property
    def dispersion(self) -> float:
        return 1.0

    @property
    def phase_count(self) -> int | None:
        return 1

    def markovian(self) -> MarkovianArrivals:
        return np.array([[-self.rate]]), np.array([[self.rate]])


@dataclass(frozen=True)
class Renewal(Arrivals):
    feature = Feature.RENEWAL
    gap: TimeDistribution

    def __post_init__(self) -> None:
        require(self.gap.mean > 0, "interarrival", "must have a mean above 0.")
        object.__setattr__(self, "rate", 1 / self.gap.mean)

    @property
    def dispersion(self) -> float:
        return rough_scv(self.gap)

    @property
    def phase_count(self) -> int | None:
        return self.gap.phase_count

    def markovian(self) -> MarkovianArrivals:
        initial, generator = self.gap.phase_type()
        exits = -generator.sum(axis=1)
        exits[exits <= -1e-12 * np.diag(generator)] = 0  # a row that adds up to 0 but for rounding
        return generator, np.outer(exits, initial)


@dataclass(frozen=True)
class Periodic(Arrivals):
    """Due once a `period`, at the `offset` or at any phase, and late by up to the `jitter`."""

    feature = Feature.RENEWAL
    period: float
    offset: float | None = None
    jitter: float = 0.0

    def __post_init__(self) -> None:
        require(self.period > 0, "interarrival", "must have a mean above 0.")
        is_within = self.jitter <= self.period * (1 + 1e-12)
        require(is_within, "jitter", f"can be at most the period, {self.period:g}.")
        object.__setattr__(self, "rate", 1 / self.period)

    @property
    def dispersion(self) -> float:
        return 0.0


def _check_rates_in_turn(source: "Bursts | Profile") -> None:
    """Also freezes the lists, and sets the mean rate."""
    require(len(source.durations) == len(source.rates), "durations", "must be as many as rates.")
    for rate, duration in zip(source.rates, source.durations):
        check_size("rates", rate, zero=True)
        check_size("durations", duration)
    require(max(source.rates) > 0, "rates", "are all 0. Write arrival_rate: 0 for no arrivals.")
    object.__setattr__(source, "rates", tuple(source.rates))
    object.__setattr__(source, "durations", tuple(source.durations))
    object.__setattr__(source, "rate", float(np.average(source.rates, weights=source.durations)))


@dataclass(frozen=True)
class Bursts(Arrivals):
    """Poisson at each of the `rates` in turn, for exponential times of mean `durations`.

    >>> Bursts(rates=[0, 4], durations=[9, 1]).rate
    0.4
    """

    feature = Feature.BURSTS
    rates: Sequence[float]
    durations: Sequence[float]

    def __post_init__(self) -> None:
        is_sized = 2 <= len(self.rates) <= limits.PHASES
        require(is_sized, "rates", f"must list 2 to {limits.PHASES} rates, such as [0, 4].")
        _check_rates_in_turn(self)

    @property
    def dispersion(self) -> float:
        """Each round through the rates is a renewal, and its surplus of arrivals the reward."""
        surplus = (np.array(self.rates) - self.rate) * self.durations
        return float(1 + surplus @ surplus / (self.rate * sum(self.durations)))

    @property
    def phase_count(self) -> int | None:
        return len(self.rates)

    def markovian(self) -> MarkovianArrivals:
        leaving, arriving = np.diag(1 / np.array(self.durations)), np.diag(self.rates) * 1.0
        return np.roll(leaving, 1, axis=1) - leaving - arriving, arriving

    def scaled(self, factor: float, traffic_only: bool) -> "Bursts":
        """More traffic makes the bursts denser, and keeps their lengths."""
        stretch = 1.0 if traffic_only else factor
        return Bursts([r / factor for r in self.rates], [d * stretch for d in self.durations])


@dataclass(frozen=True)
class Profile(Arrivals):
    """Poisson at each of the `rates` in turn, for exactly its time in `durations`, over and over.

    >>> Profile(rates=[1, 4], durations=[45, 15]).rate
    1.75
    """

    feature = Feature.PROFILES
    rates: Sequence[float]
    durations: Sequence[float]

    def __post_init__(self) -> None:
        is_sized = 1 <= len(self.rates) <= limits.PROFILE_STEPS
        require(is_sized, "rates", f"must list 1 to {limits.PROFILE_STEPS:,} rates.")
        _check_rates_in_turn(self)

    @cached_property
    def period(self) -> float:
        return math.fsum(self.durations)

    @property
    def dispersion(self) -> float:
        """The count in whole periods is Poisson."""
        return 1.0

    def expected_by(self, time: float) -> float:
        """The mean number of batches from time 0 to this time."""
        periods, rest = divmod(time, self.period)
        ends = np.cumsum([0, *self.durations])
        counts = np.cumsum([0, *np.multiply(self.rates, self.durations)])
        return float(periods * counts[-1] + np.interp(rest, ends, counts))

    def scaled(self, factor: float, traffic_only: bool) -> "Profile":
        """More traffic raises the rates, and keeps the times at which they change."""
        stretch = 1.0 if traffic_only else factor
        return Profile([r / factor for r in self.rates], [d * stretch for d in self.durations])


@dataclass(frozen=True)
class Trace(Arrivals):
    """Arrivals at these `times`, each with its own service if `services` are given, repeated.

    `lap` is the time between repetitions. A system sets it for all its traces; alone, it is the
    span plus one mean gap.

    >>> Trace(times=[0, 1, 4]).rate
    0.5
    """

    feature = Feature.TRACES
    times: Sequence[float]
    services: Sequence[float] | None = None
    lap: float | None = None

    def __post_init__(self) -> None:
        is_sized = 1 <= len(self.times) <= limits.TABLE_ROWS
        require(is_sized, "times", f"must hold 1 to {limits.TABLE_ROWS:,} arrivals.")
        times = np.asarray(self.times, dtype=float)
        require(bool((abs(times) <= limits.LARGEST).all()), "times", "must be finite numbers.")
        require(bool((times[1:] >= times[:-1]).all()), "times", "must be in order. Sort them.")
        _check_resolution(times)
        if not isinstance(self.times, Values):
            object.__setattr__(self, "times", Values(times))
        if self.services is not None:
            object.__setattr__(self, "services", Values(check_sizes("services", self.services)))
        is_paired = self.services is None or len(self.services) == len(times)
        require(is_paired, "services", "must be as many as the times.")
        period = self.lap or repetition_of([self])
        object.__setattr__(self, "rate", len(times) / period if period else 0.0)

    @cached_property
    def service_distribution(self) -> TimeDistribution | None:
        return None if self.services is None else Empirical(self.services)

    @cached_property
    def dispersion(self) -> float:
        """Of the gaps alone: their order is what the replay is for."""
        gaps = np.diff(self.times)
        return float(gaps.var() / gaps.mean() ** 2) if gaps.any() else float(len(gaps))

    def scaled(self, factor: float, traffic_only: bool) -> "Trace":
        services = self.services
        if services is not None and not traffic_only:
            services = Values(np.asarray(services) * factor)
        return Trace(Values(np.asarray(self.times) * factor), services)


def _check_resolution(times: np.ndarray) -> None:
    """Times far from 0, such as nanoseconds since 1970, lose their last digits as floats."""
    resolution = float(np.spacing(np.abs(times).max()))
    mean_gap = (times[-1] - times[0]) / max(len(times) - 1, 1)
    is_coarse = 0 < mean_gap < _GAP_RESOLUTION * resolution
    require(
        not is_coarse,
        "times",
        f"have more digits than a float holds, and are rounded to {resolution:.2g}. "
        "Subtract the first time from all of them, or read them from a table.",
    )


def repetition_of(traces: Sequence[Trace]) -> float:
    """From the first arrival of any to the last, plus the mean gap of all together."""
    span = max(trace.times[-1] for trace in traces) - min(trace.times[0] for trace in traces)
    count = sum(len(trace.times) for trace in traces)
    return float(span * count / max(count - 1, 1))

"""The distributions that fit measured times, the best first.

A fit is good if its distribution function stays close to the data's, and if it keeps the data's
second moment, with which waits grow. Maximum likelihood often does the first and fails the second,
as it gives little weight to a few long times. So each family is also matched to the moments,
and that match is taken where it does better.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

Survival = Callable[[np.ndarray], np.ndarray]
_Candidate = tuple[dict[str, Any], float, Survival]  # its keys, its scv, and P(X > x)
MIN_FITTED = 8
_MAX_POINTS = 20_000  # evenly spaced order statistics stand in for more
_MAX_DISCRETE = 12
_KOLMOGOROV = 1.63  # over the root of the count: the distance that chance passes once in 100
_CLOSE = 0.03  # a distance that does not matter, however many values show it
_KEPT = (0.02, 0.1)  # the least and the most that a fit may be off in the second moment
_NORMAL_SCV = 0.1  # above it, a normal time would often be negative
_WEIBULL_SHAPES = (0.1, 100.0)


@dataclass(frozen=True)
class Fit:
    keys: dict[str, Any]  # as a system file has them, with times in the data's unit
    scv: float
    survival: Survival
    distance: float  # Kolmogorov's: the largest gap between the two distribution functions
    is_close: bool
    keeps_variance: bool
    schwarz: float = math.inf  # Schwarz's criterion, of a fit by likelihood; less is better

    @property
    def is_good(self) -> bool:
        return self.is_close and self.keeps_variance


class Sample:
    def __init__(self, values: np.ndarray) -> None:
        self.values, self.mean = values, float(values.mean())
        self.scv = float(values.var()) / self.mean**2
        count = min(len(values), _MAX_POINTS)
        self.points = np.sort(values)[((np.arange(count) + 0.5) * len(values) / count).astype(int)]
        # The standard error of the second moment over the squared mean, relatively.
        scaled = values / self.mean
        error = float((scaled**2 / (1 + self.scv) - 2 * scaled).std()) / math.sqrt(len(values))
        if self.scv > 0.5:  # a sample that lacks long times also understates its error
            error = max(error, 1 / math.sqrt(len(values)))
        self.tolerance = min(max(3.5 * error, _KEPT[0]), _KEPT[1])
        self.close = max(_KOLMOGOROV / math.sqrt(len(values)), _CLOSE)

    def judged(self, keys: dict[str, Any], scv: float, survival: Survival) -> Fit:
        count = len(self.points)
        with np.errstate(all="ignore"):
            gaps = np.abs(survival(self.points) - (1 - (np.arange(count) + 0.5) / count))
        distance = float(gaps.max() + 0.5 / count)
        keeps_variance = abs(scv - self.scv) <= self.tolerance * (1 + self.scv)
        return Fit(keys, scv, survival, distance, distance <= self.close, keeps_variance)


def exponential_fit(sample: Sample) -> Fit:
    mean = sample.mean
    return sample.judged(
        {"distribution": "exponential", "mean": mean}, 1.0, lambda x: np.exp(-x / mean)
    )


def fits_of(values: np.ndarray, by_likelihood: bool = True) -> list[Fit]:
    """One for each family. Without `by_likelihood`, only moments are matched, which is quicker."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _MAX_DISCRETE and len(values) >= 3 * len(distinct):
        keys = {"distribution": "discrete", "values": distinct.tolist()}
        keys |= {"probabilities": [f"{count}/{len(values)}" for count in counts]}
        shares, scv = counts / len(values), float(values.var() / values.mean() ** 2)
        return [Fit(keys, scv, lambda x: (distinct > x[:, None]) @ shares, 0.0, True, True)]
    if np.count_nonzero(values) < MIN_FITTED:
        return []
    sample = Sample(values)
    fits = [exponential_fit(sample), *(sample.judged(*each) for each in _by_moments(sample))]
    if by_likelihood:
        fits += _by_likelihood(sample)
    chance = _KOLMOGOROV / math.sqrt(len(values))

    def rank(fit: Fit) -> tuple[bool, bool, float, float, int, float]:
        """Among those that chance cannot tell apart, the likeliest and simplest comes first."""
        size = len(fit.keys) + 2 * ("means" in fit.keys)
        return (
            not fit.is_good,
            not fit.keeps_variance,
            max(fit.distance, chance),
            fit.schwarz,
            size,
            fit.distance,
        )

    best: dict[str, Fit] = {}
    for fit in sorted((fit for fit in fits if math.isfinite(fit.distance)), key=rank):
        best.setdefault(fit.keys["distribution"], fit)
    return list(best.values())


def _with_scv(name: str, mean: float, scv: float) -> Iterator[_Candidate]:
    """The member of a family with these two moments, if it has one."""
    keys = {"distribution": name, "mean": mean, "scv": scv}
    if not 1e-12 <= scv <= 1e6:
        return
    if name == "gamma":
        yield keys, scv, lambda x: special.gammaincc(1 / scv, x / mean / scv)
    elif name == "lognormal":
        sigma = math.sqrt(math.log1p(scv))
        yield keys, scv, lambda x: special.ndtr(-np.log(x / mean) / sigma - sigma / 2)
    elif name == "normal" and scv <= _NORMAL_SCV:
        yield keys, scv, lambda x: special.ndtr((1 - x / mean) / math.sqrt(scv))
    elif name == "weibull" and _weibull_scv(_WEIBULL_SHAPES[1]) < scv < _weibull_scv(
        _WEIBULL_SHAPES[0]
    ):
        shape = optimize.brentq(lambda shape: _weibull_scv(shape) - scv, *_WEIBULL_SHAPES)
        yield keys, scv, lambda x: np.exp(-((x / mean * math.gamma(1 + 1 / shape)) ** shape))


def _weibull_scv(shape: float) -> float:
    return math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1


def _by_moments(sample: Sample) -> Iterator[_Candidate]:
    mean, scv = sample.mean, sample.scv
    for name in ("gamma", "lognormal", "weibull", "normal"):
        yield from _with_scv(name, mean, scv)
    if sample.points[0] > 0:  # the moments of the logarithms are far less noisy
        yield from _with_scv("lognormal", mean, math.expm1(min(np.log(sample.points).var(), 50)))
    if 0 < scv <= 0.35:
        half = min(math.sqrt(3 * scv), 1.0) * mean
        keys = {"distribution": "uniform", "low": mean - half, "high": mean + half}
        yield keys, (half / mean) ** 2 / 3, lambda x: np.clip((mean + half - x) / (2 * half), 0, 1)
    if scv > 1:
        yield from _hyperexponential(sample)


def _hyperexponential(sample: Sample) -> Iterator[_Candidate]:
    """Two phases with the data's mean and variance, and the weights that come closest to it."""
    mean, excess = sample.mean, (sample.scv - 1) / 2
    points = sample.points[len(sample.points) // 400 :: max(len(sample.points) // 200, 1)]
    above = 1 - np.searchsorted(sample.points, points) / len(sample.points)

    def with_short_mean(share: float) -> _Candidate:
        """The phases' means lie on either side of the mean, and their variance is the excess."""
        short, long = mean * share, mean * (1 + excess / (1 - share))
        rare = (mean - short) / (long - short)
        keys = {"distribution": "hyperexponential", "probabilities": [1 - rare, rare]}
        return (
            keys | {"means": [short, long]},
            sample.scv,
            lambda x: (1 - rare) * np.exp(-x / short) + rare * np.exp(-x / long),
        )

    def misfit(share: float) -> float:
        return float(np.sum((with_short_mean(share)[2](points) - above) ** 2))

    yield with_short_mean(optimize.minimize_scalar(misfit, bounds=(1e-3, 0.999)).x)


def _by_likelihood(sample: Sample) -> Iterator[Fit]:
    """The shape is SciPy's estimate, and the mean is the measured one."""
    from scipy import stats

    data = sample.points[sample.points > 0] / sample.mean
    from_zero = {"exponential": stats.expon, "gamma": stats.gamma, "lognormal": stats.lognorm}
    from_zero |= {"weibull": stats.weibull_min, "pareto": stats.pareto}
    for name, family in (from_zero | {"uniform": stats.uniform, "normal": stats.norm}).items():
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                numbers = family.fit(data, floc=0) if name in from_zero else family.fit(data)
            except (ValueError, RuntimeError):
                continue
            fitted, free = family(*numbers), len(numbers) - (name in from_zero)
            schwarz = free * math.log(len(data)) - 2 * float(fitted.logpdf(data).sum())
            candidate = _with_mean(name, fitted, sample.mean)
        if candidate is not None and math.isfinite(schwarz):
            yield replace(sample.judged(*candidate), schwarz=schwarz)


def _with_mean(name: str, fitted: Any, mean: float) -> _Candidate | None:
    """One of SciPy's distributions, scaled to this mean; None if a file could not hold it."""
    scv, stretch = float(fitted.var() / fitted.mean() ** 2), float(fitted.mean() / mean)
    keys: dict[str, Any] = {"mean": mean}
    if name == "uniform":
        low, high = (float(end * mean / fitted.mean()) for end in fitted.support())
        keys = {"low": low, "high": high}
    elif name == "pareto":
        keys["shape"] = float(fitted.args[0])
        if not 2 < keys["shape"] <= 1000:
            return None
    elif name != "exponential":
        keys["scv"] = scv
        if not any(_with_scv(name, mean, scv)):
            return None
    return {"distribution": name, **keys}, scv, lambda x: fitted.sf(x * stretch)

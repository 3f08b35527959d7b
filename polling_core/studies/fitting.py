"""What a column of a table is, before it is modelled."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polling_core.errors import InputError
from polling_core.measures.results import SCHEMA
from polling_core.numerics.correlation import correlation_of
from polling_core.reading.tables.cells import NUMBER
from polling_core.reading.tables.columns import Style, Wanted, read_columns
from polling_core.reading.tables.layout import open_table
from polling_core.reading.units import Units, bits_in, seconds_in

PERCENTS = (0, 50, 90, 95, 99, 99.9, 100)
_MAX_FITTED = 20_000  # evenly spaced order statistics stand in for more
_MIN_FITTED = 8
_MAX_DISCRETE = 12
_RISING = 0.95  # the share of steps that go up, in a column of times
_PERIODIC_SCV = 0.05
_KOLMOGOROV = 1.63  # over the root of the count: the distance that probability passes once in 100
_CLOSE = 0.03  # a distance that does not matter, however many values show it


@dataclass(frozen=True)
class Fit:
    keys: dict[str, Any]  # as a system file has them, with times in the column's unit
    distance: float  # Kolmogorov's: the largest gap between the two distribution functions
    score: float  # Schwarz's criterion; less is better
    survival: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Findings:
    label: str
    unit: str
    rows: int
    is_clock: bool
    values: np.ndarray  # the gaps, if the column is a clock
    pattern: str
    evidence: str
    fits: list[Fit]
    lines: list[str]
    notes: list[str]

    @property
    def figures(self) -> dict[str, Any]:
        mean, percentiles = float(self.values.mean()), np.percentile(self.values, PERCENTS)
        scv = float(self.values.var() / mean**2) if mean else 0.0
        by_percent = dict(zip(map(str, PERCENTS), percentiles.tolist()))
        return {"count": len(self.values), "mean": mean, "scv": scv, "percentiles": by_percent}

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "column": self.label,
            "unit": self.unit or None,
            "rows": self.rows,
            "looks_like": "times" if self.is_clock else "gaps or durations",
            **self.figures,
            "pattern": self.pattern,
            "evidence": self.evidence,
            "fits": [{**fit.keys, "distance": fit.distance} for fit in self.fits],
            "lines": self.lines,
            "notes": self.notes,
        }


def _unit_of(stated: str | None, in_header: str | None, sample: list[str]) -> str:
    matches = (re.fullmatch(r"[\d.,]+\s*(\D+)", cell) for cell in sample)
    in_cells = next((match[1] for match in matches if match), "")
    known = [u for u in (stated, in_header, in_cells) if u and (seconds_in(u) or bits_in(u))]
    if stated and stated not in known:
        raise InputError(
            f'--unit "{stated}" is not known. Use ns, us, ms, s, min, h, d, bytes or bits.'
        )
    return known[0] if known else ""


def _as_clock_or_durations(read: Callable[[bool], Any], dated_cells: list[str]) -> tuple[Any, bool]:
    """A column is a clock if it has dates or times past the first hour, or if it keeps rising."""
    if not all(re.fullmatch(r"0?0:\d\d:[\d.,]+", cell) for cell in dated_cells):
        return read(True), True
    durations = read(False)
    steps = np.diff(durations.values)
    if (steps > 0).sum() >= max(3, _RISING * np.count_nonzero(steps)):
        return read(True), True
    return durations, False


def _reading_keys(where: Mapping[str, Sequence[str]], style: Style) -> dict[str, Any]:
    """The keys with which a system file reads the table as it was read here."""
    keys: dict[str, Any] = {
        "where": {name: v[0] if len(v) == 1 else list(v) for name, v in where.items()},
        "decimal": {",": "comma", ".": "point"}.get(style.decimal or ""),
    }
    if style.month_first is not None:
        keys["dates"] = "month-first" if style.month_first else "day-first"
    return keys


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def examine(
    path: Path,
    column: str | None,
    unit: str | None,
    where: Mapping[str, Sequence[str]],
    sheet: str | None,
    style: Style,
) -> Findings:
    table = open_table(path, [name for name in (column, *where) if name], sheet)
    index, remarks = table.column(column), dict[str, None]()
    sample = [cells[index] for _, cells in table.sample if index < len(cells)]
    is_dated = any(re.search(r"\d:\d|\d[-/.]\d+[-/.]\d", cell) for cell in sample)
    own = _unit_of(unit, table.unit(index), sample) or ("s" if is_dated else "")
    # A size is kept as it is, by taking a second for each.
    units = Units("s", float(bits_in(own) or 0)) if bits_in(own) else Units(own)

    def read(is_clock: bool) -> Any:
        wanted = Wanted(column, unit, is_clock)
        return read_columns(table, [wanted], where, units, style, remarks)[0]

    found, is_clock = _as_clock_or_durations(read, sample if is_dated else [])
    values = np.diff(found.values) if is_clock else found.values
    if not len(values) or not values.any():
        raise InputError(f"{path}, {table.label(index)}: there are no times above 0 to describe.")
    unit_to_state = own if NUMBER in found.converter.kinds else None
    reference = {"file": path.as_posix(), "sheet": sheet, "column": column or 1}
    reference = _given(reference | {"unit": unit_to_state} | _reading_keys(where, style))
    pattern, evidence = _pattern(values)
    close = max(_KOLMOGOROV / math.sqrt(len(values)), _CLOSE)
    # Among the distributions that are close enough, the likeliest and simplest comes first.
    fits = sorted(_fits(values, remarks), key=lambda fit: (max(fit.distance, close), fit.score))
    good = [fit for fit in fits if fit.distance <= close]
    lines = list(_lines(values, is_clock, pattern, good, reference, own))
    label = table.label(index).removeprefix("column ").strip('"')
    rows = len(found.values)
    return Findings(
        label, own, rows, bool(is_clock), values, pattern, evidence, fits, lines, list(remarks)
    )


def _timer(gaps: np.ndarray) -> tuple[float, float]:
    """The period of the best even clock through the arrivals, and how far they stray from it."""
    times, count = np.concatenate([[0], np.cumsum(gaps)]), np.arange(len(gaps) + 1)
    period, start = np.polyfit(count, times, 1)
    return float(period), float(np.ptp(times - start - period * count))


def _pattern(gaps: np.ndarray) -> tuple[str, str]:
    scv, correlation = gaps.var() / gaps.mean() ** 2, correlation_of(gaps)
    period, stray = _timer(gaps)
    if scv < _PERIODIC_SCV or (stray <= 1.05 * period and len(gaps) >= 50):
        return "periodic", f"a period of {period:.6g}, which they keep to within {stray:.3g}"
    if correlation.is_strong and correlation.inflation > 1:
        return "bursty", f"an scv of {scv:.3g}, and correlated: {correlation}"
    ordered, count = np.sort(gaps), len(gaps)
    distance = _distance(ordered, lambda x: np.exp(-x / gaps.mean()))
    if distance <= max(_KOLMOGOROV / math.sqrt(count), _CLOSE) and not correlation.is_strong:
        return "Poisson", f"an scv of {scv:.3g}, close to exponential, and no clear correlation"
    if scv > 1:
        return "bursty", f"an scv of {scv:.3g}, where Poisson arrivals have 1"
    return "more regular than Poisson", f"an scv of {scv:.3g}, where Poisson arrivals have 1"


def _distance(ordered: np.ndarray, survival: Callable[[np.ndarray], np.ndarray]) -> float:
    middles = 1 - (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(np.abs(survival(ordered) - middles).max() + 0.5 / len(ordered))


def _fits(values: np.ndarray, remarks: dict[str, None]) -> Iterator[Fit]:
    """By SciPy's maximum likelihood; each distribution is then scaled to the measured mean."""
    from scipy import stats

    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _MAX_DISCRETE and len(values) >= 3 * len(distinct):
        shares = counts / len(values)
        keys = {"distribution": "discrete", "values": distinct.tolist()}
        keys |= {"probabilities": [f"{count}/{len(values)}" for count in counts]}
        yield Fit(keys, 0.0, -math.inf, lambda x: (distinct > x[:, None]) @ shares)
        return
    positive = np.sort(values[values > 0])
    if len(positive) < len(values):
        zeros = len(values) - len(positive)
        remarks[
            f"{zeros:,} values are 0, which no fitted distribution has. As gaps, they are batches."
        ] = None
    if len(positive) < _MIN_FITTED:
        remarks[f"Fewer than {_MIN_FITTED} values are too few to fit a distribution to."] = None
        return
    count = min(len(positive), _MAX_FITTED)
    data = positive[((np.arange(count) + 0.5) * len(positive) / count).astype(int)] / values.mean()
    families = {"exponential": stats.expon, "gamma": stats.gamma, "lognormal": stats.lognorm}
    families |= {"weibull": stats.weibull_min, "pareto": stats.pareto}
    for name, family in (families | {"uniform": stats.uniform, "normal": stats.norm}).items():
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                numbers = family.fit(data, floc=0) if name in families else family.fit(data)
            except (ValueError, RuntimeError):
                continue
            distribution, free = family(*numbers), len(numbers) - (name in families)
            score = free * math.log(count) - 2 * float(distribution.logpdf(data).sum())
            own = _keys(name, distribution, float(values.mean()))
            if own is not None and math.isfinite(score):
                stretch = float(distribution.mean() / values.mean())

                def survival(
                    x: np.ndarray, distribution: Any = distribution, stretch: float = stretch
                ) -> Any:
                    return distribution.sf(x * stretch)

                yield Fit(own, _distance(data * values.mean(), survival), score, survival)


def _keys(name: str, distribution: Any, mean: float) -> dict[str, Any] | None:
    """None if a system file could not hold it."""
    scv, keys = float(distribution.var() / distribution.mean() ** 2), {"distribution": name}
    if name == "uniform":
        low, high = (float(end * mean / distribution.mean()) for end in distribution.support())
        return keys | {"low": low, "high": high}
    if name == "pareto":
        return (
            keys | {"mean": mean, "shape": float(distribution.args[0])}
            if 1 < distribution.args[0] <= 1000
            else None
        )
    if not (1e-4 if name == "weibull" else 1e-12) <= scv <= (0.1 if name == "normal" else 1e6):
        return None
    return keys | {"mean": mean} | ({} if name == "exponential" else {"scv": scv})


def written(value: Any, unit: str = "", key: str = "mean") -> str:
    """As in a system file."""
    if isinstance(value, dict):
        pairs = (f"{written(k)}: {written(v, unit, k)}" for k, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(written(item, unit, key) for item in value) + "]"
    if isinstance(value, float):
        is_time = key in ("mean", "low", "high", "values")
        return f"{value:.6g} {unit}".strip() if is_time else f"{value:.4g}"
    is_plain = re.fullmatch(r"[\w./][\w ./-]*(?<! )", str(value))
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def _lines(
    values: np.ndarray,
    is_clock: bool,
    pattern: str,
    fits: list[Fit],
    reference: dict[str, Any],
    unit: str,
) -> Iterator[str]:
    """The ways to write it, the best first. A line that starts with # says what the next is."""
    measured = {
        "distribution": "empirical",
        **reference,
        **({"differences": "true"} if is_clock else {}),
    }
    key, as_gaps = "interarrival" if is_clock else "service", []
    if pattern == "periodic":
        period, stray = _timer(values)
        as_gaps = [f"interarrival: {written(period, unit)}"]
        if 1e-6 * period < stray <= 1.05 * period:
            as_gaps.append(f"jitter: {written(min(stray, period), unit)}")
    elif pattern == "Poisson":
        as_gaps = [f"arrival_rate: {1 / values.mean():.6g}{'/' + unit if unit else ''}"]
    if is_clock and as_gaps:
        yield from ("# As a source:", *as_gaps)
    if is_clock:
        yield from ("# Replayed in their order:", f"trace: {written(reference)}")
    if fits:
        yield from (
            "# By the law that fits best:",
            f"{key}: {written(fits[0].keys, unit)}",
        )
    yield from ("# Drawn from the measured values, each on its own:", f"{key}: {written(measured)}")
    if not is_clock and as_gaps and not bits_in(unit):
        yield from ("# If they are gaps between arrivals:", *as_gaps)

"""Each queue's arrivals: by a few numbers if those keep what matters, and else as a trace."""

import math
from typing import Any

import numpy as np

from polling_core.numerics.correlation import chance_inflation
from polling_core.reading.tables.customer_log import CustomerLog
from polling_core.studies.fitting import patterns
from polling_core.studies.fitting.patterns import keeps_to_timer, pattern_of, timer_of
from polling_core.studies.fitting.profiles import drifts, profile_of
from polling_core.studies.fitting.writing import written
from polling_core.studies.inference.bursts import bursts_of
from polling_core.studies.inference.evidence import Entry, distribution_of

_MIN_GAPS = 30
_MAX_BATCH = 200
_COARSE = 0.05  # a clock's step, in mean gaps, from which it distorts them
_TOGETHER = 1.3  # the factor by which the queues' counts must vary more together than apart


def come_together(log: CustomerLog) -> bool:
    """Whether the queues are busy at the same times, which sources of their own would lose."""
    count = len(log.names)
    share = (log.arrival - log.arrival[0]) / (np.ptp(log.arrival) * (1 + 1e-9) or 1.0)
    for windows in (w for w in (16, 128, 1024) if len(share) > 10 * w and count > 1):
        cells = (share * windows).astype(int) * count + log.queue
        counts = np.bincount(cells, minlength=windows * count).reshape(windows, count)
        apart = float(np.maximum(counts.var(axis=0), counts.mean(axis=0)).sum())
        together = float(counts.sum(axis=1).var())
        if together > _TOGETHER * chance_inflation(windows) * apart:
            return True
        # Of two queues, the sum can vary at most twice as much, so their correlation is used.
        halves = counts[:, ::2].sum(axis=1), counts[:, 1::2].sum(axis=1)
        is_uneven = together > 2 * counts.sum(axis=1).mean() and min(map(np.ptp, halves)) > 0
        if is_uneven and np.corrcoef(*halves)[0, 1] > max(0.3, 3.5 / math.sqrt(windows)):
            return True
    return False


class Arrivals:
    def __init__(self, log: CustomerLog, rows: np.ndarray, trace: dict[str, Any]) -> None:
        self.log, self.trace = log, written(trace)
        self.times, self.span = log.arrival[rows], float(np.ptp(log.arrival))
        self.rng = np.random.default_rng(0)

    def replayed(self, why: str) -> list[Entry]:
        return [Entry("trace", self.trace, f"{why}, so they are replayed from the log.")]

    def entries(self) -> list[Entry]:
        times, step = self.times, self.log.resolution
        moments, sizes = np.unique(times, return_counts=True)
        # The share of a Poisson source's arrivals that the clock's step alone would join to others.
        crowd = len(times) * step / self.span
        by_chance = 1 + math.expm1(-crowd) / crowd
        joined = 1 - len(moments) / len(times)
        batches = []
        if joined > 3 * by_chance + 0.01 and crowd < 1:
            if sizes.max() > _MAX_BATCH:
                return self.replayed("They come in very large batches")
            times, batches = moments, [_batch(sizes)]
        elif crowd > _COARSE and not keeps_to_timer(np.diff(times, prepend=times[0])):
            times = np.sort(times + step * self.rng.random(len(times)))  # undoes the rounding
        entries = self._of_single_moments(times)
        if entries[0].key != "trace":
            entries += batches
        return entries + self._offer_of_a_profile(times)

    def _offer_of_a_profile(self, times: np.ndarray) -> list[Entry]:
        """One log cannot show whether its drift comes again, so that is left to the user."""
        gaps = np.diff(times)
        if not drifts(gaps):
            return []
        why = "The rate drifts. If it does so in the same way each time, write in place of that:"
        return [Entry("", "", why), Entry("# profile", profile_of(gaps), "")]

    def _of_single_moments(self, times: np.ndarray) -> list[Entry]:
        gaps, rate = np.diff(times), written(len(times) / self.span)
        error = f"The rate is known to about {2 / math.sqrt(len(times)):.1%}."
        if (
            len(gaps) >= 4
            and gaps.any()
            and gaps.var() < 1e-3 * gaps.mean() ** 2
            and keeps_to_timer(gaps)
        ):
            return self._periodic(times)
        if len(gaps) < _MIN_GAPS or not gaps.any():
            why = f"{len(times)} arrivals are too few to show a pattern, so Poisson is assumed."
            return [Entry("arrival_rate", rate, f"{why} {error}")]
        if np.ptp(times) < self.span - 20 * gaps.mean() * (1 + gaps.var() / gaps.mean() ** 2):
            return self.replayed("They come in only a part of the log")
        pattern = pattern_of(gaps)
        if pattern.name == patterns.POISSON:
            return [Entry("arrival_rate", rate, f"Poisson: {pattern.evidence}. {error}")]
        if pattern.name == patterns.PERIODIC and keeps_to_timer(gaps):
            return self._periodic(times)
        if pattern.name in (patterns.BURSTY, patterns.DRIFTING) and (bursts := bursts_of(gaps)):
            keys = {"rates": list(bursts.rates), "durations": list(bursts.durations)}
            why = "Two rates in turn explain how they vary, over short times and long."
            return [Entry("bursts", written(keys), f"Bursty: {pattern.evidence}. {why}")]
        value, evidence = distribution_of(gaps, self.log.resolution)
        if pattern.is_correlated or value is None:
            return self.replayed(f"They are {pattern.name}, with {pattern.evidence}")
        return [
            Entry("interarrival", value, f"Independent gaps, with {pattern.evidence}: {evidence}.")
        ]

    def _periodic(self, times: np.ndarray) -> list[Entry]:
        period, stray = timer_of(np.diff(times))
        # Sources with one period must get the same number, or they would drift apart.
        error = (stray + self.log.resolution) / len(times)
        period = next(
            (
                own
                for digits in range(12)
                if abs((own := float(f"{period:.{digits}e}")) - period) <= error
            ),
            period,
        )
        late = times - period * np.arange(len(times))
        offset, jitter = float(late.min()) % period, min(float(np.ptp(late)), period)
        entries = [
            Entry("interarrival", repr(period), f"Periodic, in {len(times):,} arrivals."),
            Entry(
                "offset",
                written(offset),
                "Its phase in the log. Without it, all phases are averaged.",
            ),
        ]
        if jitter > 2 * self.log.resolution + 1e-6 * period:
            entries.append(
                Entry(
                    "jitter",
                    repr(min(float(f"{jitter:.5g}"), period)),
                    "The most that one was late.",
                )
            )
        return entries


def _batch(sizes: np.ndarray) -> Entry:
    evidence = f"Customers come together, in {len(sizes):,} batches."
    if len(sizes) > 2:
        sizes = sizes[1:-1]  # the log's ends may cut a batch
    if np.ptp(sizes) == 0:
        return Entry("batch", str(sizes[0]), evidence)
    shares = [f"{count}/{len(sizes)}" for count in np.bincount(sizes)[1:]]
    return Entry("batch", written({"probabilities": shares}), evidence)

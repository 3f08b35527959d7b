"""Losses that are too rare for a plain run, by splitting (`general/splitting.py`).

Short pilot runs find the levels. Each measures how often a queue's outlook rises to each length,
and puts a level wherever that has fallen by the number of copies. Past the lengths that it has seen
often, it goes on at the last slope for a few powers of ten, and the next pilot corrects that.

The estimate then comes from new batches alone, with the levels fixed, so the pilots cannot bias it.
A few large families of retrials can carry it, so its interval is widened for their skew, and is
given only when many batches have seen the event.
"""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Event

import numpy as np

from polling_core.measures.measure import Key, Measure
from polling_core.measures.request import Request
from polling_core.methods.base import Declined
from polling_core.methods.simulation.general.split_stream import SplitStream, Weighted
from polling_core.methods.simulation.general.splitting import COPIES
from polling_core.methods.simulation.plan import Plan, Recording
from polling_core.methods.simulation.regression import linearized
from polling_core.methods.simulation.runner import STREAMS, cores_for
from polling_core.methods.simulation.statistics import widening_for_skew
from polling_core.model.system import System
from polling_core.numerics.compiling import announcing
from polling_core.numerics.student import critical_value

NAME = "simulation"
_LONGEST = 4096  # of the lengths that get a level of their own
_PILOT, _MAX_PILOTS = 2.5e5, 12  # the effort of one in each stream, and their number
_OFTEN = 300  # rises to a length, from which their rate is taken as known
_BEYOND = 3 * math.log(10)  # how far the levels go past that
_CAUTION = 0.85  # on the slope there, as too many levels would make the retrials multiply
_SMALLEST, _BOUNDED = (
    1e-15,
    1e-13,
)  # the levels go down to the first; a bound is of use below the second
_BATCH, _FIRST_BATCHES, _BLOCKS = 1e5, 8, 32
# A run stops as soon as its interval looks narrow, which favours one that has missed a large
# family.
_FOR_STOPPING = 1.25
_MIN_SEEN = 0.75  # the share of the blocks that must have seen an event
_MIN_EFFECTIVE = 12  # blocks, if each counts by its share of the events


def by_splitting(
    system: System, keys: list[Key], request: Request, precision: float
) -> tuple[dict[Key, Measure], int]:
    """Those of these probabilities that it can give, and the number of customers that it took."""
    least = STREAMS * (2 * _PILOT + _FIRST_BATCHES * _BATCH)
    if request.max_customers < least:
        raise Declined(f"it needs --max-customers of {least:,.0f} or more")
    recording = Recording(rare_of=sorted({key.queue or 0 for key in keys}))
    run, thresholds = _Run(Plan(system, recording), request), request.thresholds(system)
    run.find_levels(keys, thresholds)
    found: dict[Key, Measure] = {}
    batches = _FIRST_BATCHES
    while batches:
        run.add_batches(batches, _BATCH)
        found = {key: measure for key in keys if (measure := run.estimate(key))}
        need = max(_shortfall(found.get(key), thresholds.get(key), precision) for key in keys)
        if need <= 1:
            break
        # An interval shrinks with the root of the run.
        growth = min(max(1.2 * need**2 - 1, 0.25), 2.0)
        affordable = (request.max_customers - run.effort) / run.effort
        batches = max(int(min(growth, affordable) * len(run.batches) / STREAMS), 0)
    return found, int(run.customers)


def _shortfall(measure: Measure | None, threshold: float | None, precision: float) -> float:
    """The factor by which an interval must still shrink."""
    if measure is None or measure.error is None:
        return 2.0
    if not measure.value:  # only a bound, which a longer run would not lower
        return 0.0 if measure.error < max(threshold or 0.0, _BOUNDED) else 2.0
    usual = measure.error / measure.value / precision
    if threshold is None or measure.value == threshold:
        return usual
    return min(usual, 1.5 * measure.error / abs(measure.value - threshold))


class _Run:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request, classes = plan, request, plan.system.customer_classes
        model = SplitStream.prepare(plan)
        seeds = np.random.SeedSequence([request.seed, COPIES]).spawn(STREAMS)
        self.streams = [SplitStream(plan, model, seed) for seed in seeds]
        longest = max(classes[index].capacity or _LONGEST for index in plan.recording.rare_of)
        self.levels = np.zeros((len(plan.rare_slots), min(longest, _LONGEST) + 1), np.int64)
        self.batches: list[Weighted] = []
        self.effort = self.customers = 0.0
        self._set_levels()
        with announcing(request.report, SplitStream.compiling):
            self.streams[0].advance(plan.new_tally(), 0.0)

    def _set_levels(self) -> None:
        self.batches = []
        for stream in self.streams:
            stream.set_levels(self.levels)

    def _slot(self, key: Key) -> int:
        return self.plan.rare_slots[self.plan.groups[key.queue or 0]]

    def add_batches(self, count: int, effort: float) -> None:
        stop = Event()

        def add(stream: SplitStream) -> list[tuple[Weighted, float, float]]:
            made: list[tuple[Weighted, float, float]] = []
            while len(made) < count and not stop.is_set():
                stream.add_batch(effort, stop)
                if stream.tallies:
                    tally = stream.tallies[-1]
                    made.append((stream.take_sums(), tally.effort, tally.totals["customers"][0]))
            return made

        self.request.report(f"splitting, {self.customers:,.0f} customers", 0.5)
        with ThreadPoolExecutor(cores_for(self.request)) as pool:
            try:
                made = [batch for own in pool.map(add, self.streams) for batch in own]
            finally:
                stop.set()
        self.batches += [sums for sums, _, _ in made]
        self.effort += sum(spent for _, spent, _ in made)
        self.customers += sum(customers for _, _, customers in made)

    def find_levels(self, keys: list[Key], thresholds: Mapping[Key, float]) -> None:
        """Until each event has been seen often, or is plainly too rare to matter."""
        for _ in range(_MAX_PILOTS):
            self.add_batches(1, _PILOT)
            total = Weighted(*(np.sum(part, axis=0) for part in zip(*self.batches)))
            open_slots = {
                self._slot(key)
                for key in keys
                if not self._is_reached(key, total, thresholds.get(key, 0.0))
            }
            self.levels = np.array(
                [
                    _levels_from(rises, counts, slot in open_slots, old)
                    for slot, (rises, counts, old) in enumerate(
                        zip(total.rises, total.counts, self.levels)
                    )
                ]
            )
            self._set_levels()
            if not open_slots or self.effort > self.request.max_customers / 3:
                return

    def _is_reached(self, key: Key, total: Weighted, threshold: float) -> bool:
        slot = self._slot(key)
        known = np.flatnonzero(total.counts[slot] >= _OFTEN)
        if not len(known):
            return False
        share = total.rises[slot, known[-1]] / total.arrived[slot]
        if share < max(threshold / 1000, _SMALLEST):
            return True
        capacity = self.plan.system.customer_classes[key.queue or 0].capacity or _LONGEST
        return bool(known[-1] >= min(capacity, _LONGEST))

    def estimate(self, key: Key) -> Measure | None:
        """The loss probability; or where no loss was in reach, 0 with a bound as its error."""
        slot = self._slot(key)
        if measure := _from_batches([(b.lost[slot], b.arrived[slot]) for b in self.batches]):
            return measure
        if sum(batch.lost[slot] for batch in self.batches):
            return None
        above = _from_batches([(b.arrived_at_top[slot], b.arrived[slot]) for b in self.batches])
        return above and replace(above, value=0.0, error=above.value + (above.error or 0.0))


def _from_batches(pairs: list[tuple[float, float]]) -> Measure | None:
    """The ratio of two sums, if enough blocks of the batches have a share in it."""
    blocks = np.array([part.sum(axis=0) for part in np.array_split(np.array(pairs), _BLOCKS)])
    events, everyone = blocks.T
    if np.mean(events > 0) < _MIN_SEEN or events.sum() ** 2 < _MIN_EFFECTIVE * (events**2).sum():
        return None
    value, effects = linearized(events, everyone)
    error = critical_value(_BLOCKS - 1) * effects.std() / math.sqrt(_BLOCKS - 1)
    return Measure(value, "simulation", NAME, _FOR_STOPPING * error * widening_for_skew(effects))


def _levels_from(
    rises: np.ndarray, counts: np.ndarray, goes_on: bool, old: np.ndarray
) -> np.ndarray:
    """The level of each length of one queue, from how often it rose to that length or beyond."""
    known = np.flatnonzero(counts >= _OFTEN)
    if not len(known):
        return old
    last, at_least = int(known[-1]), np.maximum.accumulate(rises[::-1])[::-1]
    rarity = np.full(len(rises), math.log(at_least[0] / at_least[last]))
    rarity[: last + 1] = np.log(at_least[0] / at_least[: last + 1])
    if goes_on:
        before = int(np.searchsorted(rarity[: last + 1], rarity[last] - _BEYOND / 2))
        before = min(before, last - 1)
        slope = (rarity[last] - rarity[before]) / (last - before) or 1.0
        further = _CAUTION * slope * np.arange(len(rises) - last)
        rarity[last:] += np.minimum(further, _BEYOND)
    # The first levels are left out, as the main trial is often there in any case.
    return np.maximum(rarity / math.log(COPIES) - 2, 0).astype(np.int64)

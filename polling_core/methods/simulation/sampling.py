"""Compiled draws from the distributions of times and of batch sizes.

Each distribution is drawn ahead, a block at a time. The loop over a block keeps to one formula,
which lets the processor overlap the draws, and the kernel itself only reads the next number.
"""

import math
from typing import Any

import numpy as np

from polling_core.methods.simulation.random_numbers import (
    Generator,
    exponential,
    gamma_inline,
    normal,
    uniform,
)
from polling_core.methods.simulation.records import Index, Record, to_index
from polling_core.methods.simulation.tallies import first_at_least
from polling_core.numerics.compiling import helper, subroutine

CONSTANT, EXPONENTIAL, UNIFORM, GAMMA, LOGNORMAL, NORMAL, WEIBULL, PARETO = range(8)
ERLANG, GEOMETRIC, TRIANGULAR, SAMPLES, TABLE, MIXTURE, PHASES = range(8, 15)
_SHORT_LIST = 12  # up to this length, counting through a list is quicker than halving it
# A block is short beside the draws so far, since `unseen.py` takes them all as used.
_DRAWS_FOR_ONE_AHEAD = 64


class Sampler(Record):
    """One distribution. `distribution_table.py` says what its parameters are."""

    next: Index  # this and the next two are positions in `drawn`
    end: Index
    first_of_block: Index
    kind: int
    first: float
    second: float
    third: float
    start: int  # of its list in `data`
    count: int  # of its values or phases
    # What has been drawn, for `unseen.py`. Constant, exponential and uniform times need no check.
    per_mean: float  # 1 over the mean, in units of which the rest is kept
    draws: int
    largest: float
    sum1: float  # of the draws, and then of their powers
    sum2: float
    sum3: float
    sum4: float
    sum6: float


@helper
def draw(sim: Any, index: int) -> float:
    """From the sampler at this index."""
    sampler = sim.samplers[index]
    if sampler.next == sampler.end:
        _draw_block(sim, sampler)
    position = sampler.next
    sampler.next = position + 1
    return sim.drawn[position]


@subroutine
def _draw_block(sim: Any, sampler: Sampler) -> None:
    rng, drawn, start, end = sim.rng, sim.drawn, sampler.first_of_block, sampler.end
    first, second = sampler.first, sampler.second
    if sampler.kind == CONSTANT:
        if not sampler.draws:  # the block stays as it is
            for position in range(start, end):
                drawn[position] = first
        sampler.draws = 1
    elif sampler.kind == EXPONENTIAL:
        for position in range(start, end):
            drawn[position] = first * exponential(rng)
    elif sampler.kind == UNIFORM:
        for position in range(start, end):
            drawn[position] = first + second * uniform(rng)
    else:
        if sampler.draws // _DRAWS_FOR_ONE_AHEAD < end - start:
            start = to_index(end - 1 - sampler.draws // _DRAWS_FOR_ONE_AHEAD)
        if sampler.kind >= TRIANGULAR:
            _by_uniform_numbers(rng, sampler, sim.data, drawn, start)
        else:
            _by_formula(rng, sampler, drawn, start)
        _count(sampler, drawn, start)
    sampler.next = start


@helper
def _count(sampler: Sampler, drawn: np.ndarray, start: int) -> None:
    largest, sum1, sum2, sum3, sum4, sum6 = sampler.largest, 0.0, 0.0, 0.0, 0.0, 0.0
    for position in range(start, sampler.end):
        value = drawn[position] * sampler.per_mean
        square = value * value
        cube = square * value
        largest = value if value > largest else largest
        sum1, sum2, sum3 = sum1 + value, sum2 + square, sum3 + cube
        sum4, sum6 = sum4 + square * square, sum6 + cube * cube
    sampler.draws += sampler.end - start
    sampler.largest = largest
    sampler.sum1 += sum1
    sampler.sum2 += sum2
    sampler.sum3 += sum3
    sampler.sum4 += sum4
    sampler.sum6 += sum6


@subroutine
def _by_formula(rng: Generator, sampler: Sampler, drawn: np.ndarray, start: int) -> None:
    kind, first, second, end = sampler.kind, sampler.first, sampler.second, sampler.end
    if kind == GAMMA:
        for position in range(start, end):
            drawn[position] = second * gamma_inline(rng, first)
        return
    for position in range(start, end):
        if kind == LOGNORMAL:
            time = first * math.exp(second * normal(rng))
        elif kind == NORMAL:
            time = -1.0
            while time < 0:
                time = first + second * normal(rng)
        else:
            time = exponential(rng)
            if kind == ERLANG:
                for _ in range(int(first) - 1):
                    time += exponential(rng)
                time *= second
            elif kind == WEIBULL:
                time = first * math.exp(second * math.log(time))
            elif kind == PARETO:
                time = first * math.exp(second * time)
            else:  # geometric
                time = 1.0 + int(first * time)
        drawn[position] = time


@subroutine
def _by_uniform_numbers(
    rng: Generator, sampler: Sampler, data: np.ndarray, drawn: np.ndarray, start: int
) -> None:
    kind, listed, count = sampler.kind, sampler.start, sampler.count
    for position in range(start, sampler.end):
        share = uniform(rng)
        if kind == SAMPLES:
            time = data[to_index(listed + int(share * count))]
        elif kind == TRIANGULAR:
            time = _triangular(sampler, share)
        else:
            choice = choose(data, listed, count - 1, share)
            if kind == PHASES:
                time = _through_phases(rng, sampler, data, choice)
            else:
                time = data[to_index(listed + count + choice)]
                if kind == MIXTURE:
                    time *= exponential(rng)
        drawn[position] = time


@helper
def _triangular(sampler: Sampler, share: float) -> float:
    low, rise, fall = sampler.first, sampler.second, sampler.third
    width = rise + fall
    if share * width < rise:
        return low + math.sqrt(share * width * rise)
    return low + width - math.sqrt((1 - share) * width * fall)


@helper
def _through_phases(rng: Generator, sampler: Sampler, data: np.ndarray, choice: int) -> float:
    """From the one that was chosen first, until the time ends."""
    time, count = 0.0, sampler.count
    while choice < count:
        phase = sampler.start + count + choice * (count + 1)
        time += data[to_index(phase)] * exponential(rng)
        choice = choose(data, phase + 1, count, uniform(rng))
    return time


@helper
def choose(data: np.ndarray, start: int, count: int, share: float) -> int:
    """How many of these running sums of probabilities are below a uniform number."""
    if count > _SHORT_LIST:
        return first_at_least(data, start, count, share)
    below = 0
    while count:
        count -= 1
        below += data[to_index(start + count)] < share
    return below

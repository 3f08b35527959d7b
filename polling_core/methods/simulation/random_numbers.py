"""The kernels' random numbers: uniform, exponential, normal and gamma.

Numba can draw from NumPy's generators, but it calls them through a pointer for each word. That
takes three times as long as this code, which is built into the kernel, and seconds to compile.
The words are those of NumPy's SFC64 (Doty-Humphrey's Small Fast Chaotic generator), bit for bit.

Exponential and normal numbers come from a *ziggurat* (Marsaglia and Tsang 2000): the area under the
density is covered by horizontal layers of equal area. A point in a random layer nearly always lies
under the layer above, and is then accepted without evaluating the density.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from polling_core.methods.simulation.records import Record, Word
from polling_core.numerics.compiling import helper, subroutine

_LAYERS = 256
_word: Any = np.uint64
_signed: Any = np.int64


class Generator(Record):
    a: Word  # these three names are the author's
    b: Word
    c: Word
    counter: Word


def new_generator(seed: np.random.SeedSequence | int) -> Any:
    generator = Generator.zeros(1)
    generator.view(np.uint64)[:] = np.random.SFC64(seed).state["state"]["state"]
    return generator[0]


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's width, and the height of its floor. The lowest holds the `tail` past `edge`."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


# These edges make the top layer end at the peak of the density.
_EXPONENTIAL_EDGE, _NORMAL_EDGE = 7.69711747013105, 3.654152885361009
EXPONENTIAL_WIDTHS, EXPONENTIAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_EDGE, math.exp(-_EXPONENTIAL_EDGE)
)
NORMAL_WIDTHS, NORMAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@helper
def next_word(rng: Generator) -> Any:
    a, b, c, counter = rng.a, rng.b, rng.c, rng.counter
    word = a + b + counter
    rng.a, rng.b, rng.counter = b ^ (b >> _word(11)), c + (c << _word(3)), counter + _word(1)
    rng.c = ((c << _word(24)) | (c >> _word(40))) + word
    return word


@helper
def uniform(rng: Generator) -> float:
    """At least 0, and below 1."""
    return _signed(next_word(rng) >> _word(11)) * 2.0**-53


@helper
def exponential(rng: Generator) -> float:
    """With mean 1."""
    word = next_word(rng)
    layer = word & _word(_LAYERS - 1)
    x = _signed(word >> _word(11)) * 2.0**-53 * EXPONENTIAL_WIDTHS[layer]
    return x if x < EXPONENTIAL_WIDTHS[layer + _word(1)] else _exponential_at_rim(rng, layer, x)


@subroutine
def _exponential_at_rim(rng: Generator, layer: Any, x: float) -> float:
    """For a point that is not under the layer above. If it is rejected, any method may follow."""
    floor, ceiling = EXPONENTIAL_FLOORS[layer], EXPONENTIAL_FLOORS[layer + _word(1)]
    if layer and floor + (ceiling - floor) * uniform(rng) < math.exp(-x):
        return x
    fresh = -math.log(1 - uniform(rng))
    return fresh if layer else _EXPONENTIAL_EDGE + fresh  # the tail is exponential again


@helper
def normal(rng: Generator) -> float:
    """With mean 0 and variance 1."""
    word = next_word(rng)
    layer = word & _word(_LAYERS - 1)
    x = (_signed(word) >> 11) * 2.0**-52 * NORMAL_WIDTHS[layer]
    return x if abs(x) < NORMAL_WIDTHS[layer + _word(1)] else _normal_at_rim(rng, layer, x)


@subroutine
def _normal_at_rim(rng: Generator, layer: Any, x: float) -> float:
    while not layer:  # the tail, by rejection from an exponential one (Marsaglia 1964)
        beyond = -math.log(1 - uniform(rng)) / _NORMAL_EDGE
        if uniform(rng) < math.exp(-beyond * beyond / 2):
            return _NORMAL_EDGE + beyond if x > 0 else -_NORMAL_EDGE - beyond
    floor, ceiling = NORMAL_FLOORS[layer], NORMAL_FLOORS[layer + _word(1)]
    if floor + (ceiling - floor) * uniform(rng) < math.exp(-x * x / 2):
        return x
    # A fresh number, by Box and Muller's formula.
    return math.sqrt(-2 * math.log(1 - uniform(rng))) * math.cos(2 * math.pi * uniform(rng))


@subroutine
def gamma(rng: Generator, shape: float) -> float:
    """With scale 1."""
    return gamma_inline(rng, shape)


@helper
def gamma_inline(rng: Generator, shape: float) -> float:
    """For a loop over one shape. It is the cube of a normal number that is nearly always accepted.

    The method is Marsaglia and Tsang's (2000). It needs a shape of 1 or more, so a smaller one is
    raised by 1, and the result multiplied by a uniform number to the power of 1 / shape.
    """
    centre = shape - 1 / 3 if shape >= 1 else shape + 2 / 3
    spread = 1 / math.sqrt(9 * centre)
    while True:
        x, share = normal(rng), uniform(rng)
        root, square = 1 + spread * x, x * x
        cube = root * root * root
        if share < 1 - 0.0331 * square * square:  # and then the root is above 0
            break
        if root > 0 and math.log(share) < square / 2 + centre * (1 - cube + math.log(cube)):
            break
    if shape < 1:
        cube *= math.exp(-exponential(rng) / shape)
    return centre * cube

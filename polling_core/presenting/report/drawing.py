"""The visits of a cycle around a circle, as the places of dots and labels."""

import math
from dataclasses import dataclass

from polling_core.basics.phrases import shortened
from polling_core.model.system import System

MAX_VISITS = 16
_RADIUS, _LABEL_X, _LINE_HEIGHT = 85, 118, 22


@dataclass(frozen=True)
class Dot:
    name: str
    load: str
    x: float
    y: float
    radius: float
    label_x: float
    label_y: float


def dots_of(system: System) -> list[Dot]:
    """The labels stand in a column on each side, a line apart or more, and so never overlap."""
    route = system.route[:MAX_VISITS]
    loads = [system.queues[index].load for index in route]
    on_the_right, dots = math.ceil(len(route) / 2), []
    for position, (index, load) in enumerate(zip(route, loads)):
        angle = 2 * math.pi * (position + 0.5) / len(route)
        side, row, rows = 1, position, on_the_right
        if position >= on_the_right:
            side, row, rows = -1, len(route) - 1 - position, len(route) - on_the_right
        spacing = max(_LINE_HEIGHT, 2 * _RADIUS / rows)
        dots.append(
            Dot(
                shortened(system.queues[index].name, 14),
                f"{load:.2g}",
                round(_RADIUS * math.sin(angle), 1),
                round(-_RADIUS * math.cos(angle), 1),
                round(4 + 8 * math.sqrt(load / (max(loads) or 1)), 1),
                side * _LABEL_X,
                round(spacing * (row - (rows - 1) / 2), 1),
            )
        )
    return dots

"""Plots as files."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pollcalc.writers.files import plan_output, write_whole
from polling_core.errors import InputError
from polling_core.presenting import plots


def draw_without_a_window() -> None:
    """The backend that the environment names, such as a notebook's, may not be installed."""
    os.environ["MPLBACKEND"] = "agg"
    logging.getLogger("matplotlib").setLevel(logging.ERROR)


def check_plot(path: Path, option: str = "--plot") -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{option} {path}: the name must end in .png or .svg.")
    plots.check_matplotlib(option)
    plan_output(path, option)
    draw_without_a_window()


def write_figure(path: Path, figure: Any) -> None:
    write_whole(path, plots.rendered(figure, path.suffix[1:].lower()))


@contextmanager
def panels_of(path: Path, count: int, heading: str, is_shared: bool = True) -> Iterator[list[Any]]:
    with plots.figure_of(count, heading, is_shared) as (figure, panels):
        yield panels
    write_figure(path, figure)

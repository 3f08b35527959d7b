"""Tells a listener of each file that is read, so that the command never writes over one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_listeners: list[Callable[[Path], None]] = []


def note_input(path: Path) -> None:
    for listener in _listeners:
        listener(path)


@contextmanager
def listening(listener: Callable[[Path], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)

"""Systems from files and text, and back."""

from os import PathLike
from pathlib import Path

from polling_core.errors import InputError
from polling_core.model.system import System
from polling_core.reading.systems import Source, sources_of_file, sources_of_text


def load(path: str | PathLike[str]) -> System:
    """The system in the file at `path`, which holds one: ours, or a model of LINE or JMT.

    >>> load("ring.yaml")
    <System of 2 queues at load 0.5>
    """
    return _only(sources_of_file(Path(path)), str(path))


def load_all(path: str | PathLike[str]) -> list[System]:
    """Every system in the file at `path`.

    >>> len(load_all("ring.yaml"))
    1
    """
    return [source.build() for source in sources_of_file(Path(path))]


def loads(text: str) -> System:
    """The system that a YAML or JSON `text` describes.

    >>> loads("queues: [{arrival_rate: 0.2, service: 2, discipline: gated}]").load
    0.4
    """
    return _only(sources_of_text(text, "<text>", Path()), "<text>")


def _only(sources: list[Source], origin: str) -> System:
    if len(sources) > 1:
        raise InputError(f"{origin} holds {len(sources)} systems. Read it with load_all.")
    return sources[0].build()


def dumps(system: System) -> str:
    """The YAML text of a `system`, which `loads` reads back equal.

    >>> loads(dumps(ring)) == ring
    True
    """
    from polling_core.reading import writing

    return writing.dumps(system)

"""Changes by key, as in `--set`, to a system that has no file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from polling_core.model.system import System
from polling_core.reading.systems import Source, sources_of_text


@dataclass(frozen=True)
class Builder:
    """Stands in for the file of a system that was built in Python."""

    system: System

    @cached_property
    def _source(self) -> Source:
        from polling_core.reading.writing import dumps

        source = sources_of_text(dumps(self.system), "the system", Path())[0]
        return replace(source, notes=self.system.notes)

    def build(self, changes: Iterable[tuple[str, str]] = ()) -> System:
        return self._source.build(changes) if (changes := list(changes)) else self.system

    def typed(self, key: str, changes: Iterable[tuple[str, str]] = ()) -> list[str]:
        return self._source.typed(key, changes)

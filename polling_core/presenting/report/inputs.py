"""What a reader needs to reproduce a report: the system as it was solved, and its small tables."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from polling_core.model.system import System
from polling_core.reading.inputs import listening
from polling_core.reading.rewriting import rewritten
from polling_core.reading.systems import Source
from polling_core.reading.writing import dumps

_MAX_BYTES, _MAX_LINES = 16_000, 200  # of a table that is shown whole


@dataclass(frozen=True)
class Listing:
    heading: str
    text: str = ""  # empty if the file is not shown


def listing_of_system(system: System, role: str) -> list[Listing]:
    """For a system that has no file."""
    text = dumps(system)
    if len(text) > 10 * _MAX_BYTES:
        return [Listing(f"{role} is too large to be shown here.")]
    return [Listing(f"{role}:", text)]


def read_with_listings(
    source: Source, overrides: Sequence[tuple[str, str]], role: str
) -> tuple[System, list[Listing]]:
    tables: list[Path] = []
    with listening(tables.append):
        system = source.build(overrides)
    name = source.origin or "standard input"
    own = Listing(f"{role}, {name}:", source.text)
    if overrides:
        text = rewritten(source, list(overrides), source.folder)
        own = Listing(f"{role}, which is {name} with the changes of --set:", text)
    return system, [own, *(_of_table(path, source.folder) for path in dict.fromkeys(tables))]


def _of_table(path: Path, folder: Path) -> Listing:
    name = path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name
    if not path.is_file():
        return Listing(f"The table {name} is not shown.")
    size = os.path.getsize(path)
    if size <= _MAX_BYTES:
        text = path.read_bytes().decode("utf-8-sig", "replace")
        if text.count("\n") <= _MAX_LINES and "\ufffd" not in text and "\0" not in text:
            return Listing(f"The table {name}:", "\n".join(text.splitlines()))
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(2**20):
            digest.update(block)
    return Listing(
        f"The table {name} is not shown. It has {size:,} bytes, and its SHA-256 begins with "
        f"{digest.hexdigest()[:16]}."
    )

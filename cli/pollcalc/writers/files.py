"""Output files, written whole or not at all, and never over a file that the run reads."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polling_core.errors import InputError
from polling_core.reading.inputs import listening

_Identity = tuple[int, int]  # a device and an inode, which all paths and links to a file share
_inputs: set[_Identity] = set()
_replaceable: set[_Identity] = set()
_planned: dict[str, Path] = {}  # the outputs, by their option


class OutputRefused(InputError):
    """Ends the whole run, where other errors end the work on one system."""


def _identity(file: Path | int) -> _Identity | None:
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def note_input(file: Path | int) -> None:
    if identity := _identity(file):
        _inputs.add(identity)


def note_standard_input() -> None:
    """The shell may have connected it to a file."""
    with suppress(OSError, ValueError):
        note_input(sys.stdin.fileno())


def allow_replacing(path: Path) -> None:
    if identity := _identity(path):
        _replaceable.add(identity)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """For the length of one command."""
    try:
        with listening(note_input):
            yield
    finally:
        for known in (_inputs, _replaceable, _planned):
            known.clear()


def plan_output(path: Path, option: str) -> None:
    """Refuse before the work is done, and not after it."""
    for other, earlier in _planned.items():
        if other != option and os.path.realpath(earlier) == os.path.realpath(path):
            raise OutputRefused(f"{other} and {option} both name {path}. Give each its own file.")
    _check(path, f"{option} {path}")
    _planned[option] = path


def check_planned_outputs() -> None:
    """Again, now that more has been read."""
    for option, path in _planned.items():
        _check(path, f"{option} {path}")


def _check(path: Path, shown: str) -> None:
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent) or not os.access(target.parent, os.W_OK):
        raise OutputRefused(f"{shown}: its folder is missing or read-only. Choose another path.")
    if not os.path.lexists(target):
        return
    if not os.path.isfile(target):
        raise OutputRefused(f"{shown} is not an ordinary file. Choose another path.")
    if _identity(target) in _inputs - _replaceable:
        raise OutputRefused(f"{shown} is the input, so it is left as it was. Choose another name.")
    # An administrator may write to any file, so the permissions are looked at too.
    if not os.access(target, os.W_OK) or not target.stat().st_mode & stat.S_IWUSR:
        raise OutputRefused(f"{shown} is read-only, so it is left as it was. Choose another name.")


def write_whole(path: Path, content: bytes) -> None:
    _check(path, str(path))
    target = path.resolve()
    partial = target.with_name(f".pollcalc-{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        problem = f"{path} cannot be written: {error.strerror}"
        raise OutputRefused(f"{problem}. Choose another path.") from None
    finally:
        partial.unlink(missing_ok=True)

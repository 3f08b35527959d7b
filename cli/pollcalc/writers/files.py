"""Output files, written whole or not at all."""

import os
from pathlib import Path

from polling_core.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse before the work is done, and not after it."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder is missing or read-only. Choose another path.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Choose another path.")


def write_whole(path: Path, content: bytes) -> None:
    target = path.resolve()
    partial = target.with_name(f".pollcalc-{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another path."
        ) from None
    finally:
        partial.unlink(missing_ok=True)

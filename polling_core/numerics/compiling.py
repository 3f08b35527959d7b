"""Numba's compiler, with a cache that can cost a compile but never a wrong number.

Numba's own cache looks only at the file that holds a kernel, so a changed helper or constant
would go unnoticed. This one is keyed on every module of the package that a kernel can reach, and
each entry carries a checksum.
"""

import hashlib
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, event, serialize

_PACKAGE = __name__.partition(".")[0]
_DIGEST_BYTES = hashlib.sha256().digest_size


def _modules_reached(module: ModuleType, seen: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """The module, and those of the package from which it takes anything, and so on."""
    seen[module.__name__] = module
    source = Path(module.__file__ or "").read_text("utf-8")
    pattern = rf"^from ({_PACKAGE}\S*) import (?:\(([^)]*)\)|(.*))"
    for parent, *lists in re.findall(pattern, source, re.MULTILINE):
        for name in re.findall(r"\w+", " ".join(lists)):
            reached = sys.modules.get(f"{parent}.{name}", sys.modules[parent])
            if reached.__name__ not in seen:
                _modules_reached(reached, seen)
    return seen


def _source_digest(function: Callable[..., Any]) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    for _, module in sorted(_modules_reached(sys.modules[function.__module__], {}).items()):
        digest.update(Path(module.__file__ or "").read_bytes())
    return digest.hexdigest()


class _Cache(caching.FunctionCache):
    """One file for each signature and processor. Any failure to read or write it is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source, self._stem = _source_digest(function), function.__name__

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()} {sys.version}".encode())
        return Path(self.cache_path) / f"{self._stem}-{key.hexdigest()[:16]}.kernel"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source.encode() + content).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if checksum == self._checksum(content):
                return self._impl.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            target = self._file(signature, compiled.codegen)
            partial = target.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
            try:
                if self._impl.check_cachable(compiled):
                    content = serialize.dumps(self._impl.reduce(compiled))
                    partial.write_bytes(self._checksum(content) + content)
                    partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that releases the interpreter's lock, so that threads run it in parallel."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # With no writable folder, no source files or another layout in Numba, there is no cache.
    with suppress(Exception):
        compiled._cache = _Cache(function)
    return compiled


def helper(function: Callable[..., Any], inline: bool = True) -> Any:
    """Compile a part of a kernel that allocates nothing, and so need not count references."""
    return numba.njit(_nrt=False, forceinline=inline, error_model="numpy")(function)


@contextmanager
def announcing(report: Callable[[str], None], what: str) -> Iterator[None]:
    """Say so, once, if a call inside has to compile."""
    messages = [f"Compiling {what}. This takes a few seconds, and later runs reuse it."]

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            with suppress(IndexError):
                report(messages.pop())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield

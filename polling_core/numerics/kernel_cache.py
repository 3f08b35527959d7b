"""A cache of compiled kernels that can cost a compile, but never a wrong number.

Numba's own cache looks only at the file that holds a kernel, so a changed helper or constant would
go unnoticed. This one is keyed on the code and the constants that a kernel can reach, and on
nothing else, so that an upgrade elsewhere keeps it. Each entry carries a checksum.

It builds on classes that are private to Numba. `compiling.py` does without it if they are gone.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_DIGEST_BYTES = hashlib.sha256().digest_size


def _meaning(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that the compiler takes from a value; from a module, only the members with `names`."""
    if hasattr(value, "py_func"):
        yield value.targetoptions
        value = value.py_func
    value = getattr(value, "__wrapped__", value)  # the function behind an intrinsic
    if isinstance(value, FunctionType | CodeType):
        if value not in seen:
            seen.add(value)
            yield from _meaning_of_code(value, seen)
    elif isinstance(value, ModuleType):
        # Other packages count by their versions.
        is_ours = value.__name__.partition(".")[0] not in ("math", "numpy", "numba")
        for name in (name for name in names if is_ours and name in vars(value)):
            yield from _meaning(vars(value)[name], seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield repr(value), getattr(value, "_fields", None)


def _meaning_of_code(value: FunctionType | CodeType, seen: set[Any]) -> Iterator[Any]:
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        for constant in value.co_consts:
            yield from _meaning(constant, seen)
        return
    code = value.__code__
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    names = tuple(name for each in (code, *inner) for name in each.co_names)
    cells = (cell.cell_contents for cell in value.__closure__ or ())
    used = (value.__globals__[name] for name in names if name in value.__globals__)
    for part in (code, value.__defaults__, *cells, *used):
        yield from _meaning(part, seen, names)


class KernelCache(caching.FunctionCache):
    """One file for each signature and processor. Any failure to read or write it is a miss."""

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._function = compiled

    @cached_property
    def _source(self) -> str:
        """Not before the first call, as a helper may be defined below its kernel."""
        versions = (numba.__version__, np.__version__, sys.version)
        return repr((versions, *_meaning(self._function, set())))

    def _file(self, signature: Any, codegen: Any) -> Path:
        fields = [getattr(kind, "fields", ()) for kind in getattr(signature, "args", signature)]
        key = hashlib.sha256(f"{signature} {fields} {codegen.magic_tuple()}".encode())
        return Path(self.cache_path) / f"{self._function.__name__}-{key.hexdigest()[:16]}.kernel"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source.encode() + content).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            rtsys.initialize(context)  # and not the whole compiler, which takes long to load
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

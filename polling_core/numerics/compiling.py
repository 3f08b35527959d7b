"""How this project uses Numba: kernels, their helpers, and the records that they work on.

Some of it leans on Numba's private parts, for speed alone. Each such part has a plain fallback, so
the program still runs with a Numba that lacks them.
"""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike

Function = TypeVar("Function", bound=Callable[..., Any])
_CACHE_LINES = 128  # bytes


def _known_options(**options: bool) -> dict[str, bool]:
    """Those of Numba's undocumented options that this version has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options for a kernel, and for a part of one."""
    try:
        from polling_core.numerics.pipelines import KernelPipeline, PartPipeline
    except (ImportError, AttributeError):
        return {}, {}
    return {"pipeline_class": KernelPipeline}, {"pipeline_class": PartPipeline}


_KERNEL_PIPELINE, _PART_PIPELINE = _pipelines()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that releases the interpreter's lock, so that threads run it in parallel."""
    options = _known_options(no_cfunc_wrapper=True) | _KERNEL_PIPELINE
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # With no writable folder, no source files or another layout in Numba, there is no cache.
    with suppress(Exception):
        from polling_core.numerics.kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    return compiled


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Compiling makes millions of objects that stay, and looking through them takes long."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Caller:
    """Calls a kernel many times, always with arguments of the types that the first call had.

    Numba would work the types out anew for each call, which takes milliseconds for a named tuple.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._entry_point: Callable[..., None] | None = None

    def __call__(self, *arguments: Any) -> None:
        if self._entry_point is None:
            with _without_collecting_garbage():
                self._entry_point = self._compiled.compile(tuple(map(numba.typeof, arguments)))
        self._entry_point(*arguments)


def _part_of_kernel(function: Function, inline: bool) -> Function:
    # It allocates nothing, so it need not count references; and Python never calls it.
    options = _known_options(
        _nrt=False, forceinline=inline, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    compiled: Function = numba.njit(error_model="numpy", **options, **_PART_PIPELINE)(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a part of a kernel, to be built into each function that calls it."""
    return _part_of_kernel(function, inline=True)


def subroutine(function: Function) -> Function:
    """Compile a part of a kernel that is large or seldom needed, and so stays a call."""
    return _part_of_kernel(function, inline=False)


def _by_reference() -> Callable[[Any], Any]:
    try:
        from polling_core.numerics.references import by_reference
    except (ImportError, AttributeError):
        unchanged: Callable[[Any], Any] = numba.njit(inline="always")(lambda members: members)
        return unchanged
    return by_reference


# In a kernel: a named tuple that is passed on as one pointer, and not member by member.
by_reference = _by_reference()


def isolated(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Zeros that share no cache line with another thread's, which would slow both down."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    margin = -(-_CACHE_LINES // np.dtype(dtype).itemsize)
    return np.zeros(count + 2 * margin, dtype)[margin : margin + count].reshape(shape)


def _numba_events() -> Any:
    try:
        from numba.core import event
    except ImportError:
        return None
    return event


@contextmanager
def announcing(report: Callable[[str], None], what: str) -> Iterator[None]:
    """Say so, once, if a call inside has to compile."""
    event = _numba_events()
    if event is None:
        yield
        return
    messages = [f"Compiling {what}. This happens once, and later runs start at once."]

    class Announcer(event.Listener):  # type: ignore[name-defined]
        def on_start(self, _: Any) -> None:
            with suppress(IndexError):
                report(messages.pop())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield

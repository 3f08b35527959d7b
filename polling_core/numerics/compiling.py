"""Numba's compiler, with a cache where one can be written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that releases the interpreter's lock, so that threads run it in parallel."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return numba.njit(nogil=True, error_model="numpy")(function)


def helper(function: Callable[..., Any], inline: bool = True) -> Any:
    """Compile a part of a kernel that allocates nothing, and so need not count references."""
    return numba.njit(_nrt=False, forceinline=inline, error_model="numpy")(function)


@contextmanager
def announcing(report: Callable[[str], None], what: str) -> Iterator[None]:
    """Say so, once, if a call inside has to compile."""
    messages = [f"Compiling {what}. This takes a few seconds, and later runs reuse it."]

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            if messages:
                report(messages.pop())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield

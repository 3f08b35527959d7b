"""Messages and progress, on standard error, and text made safe for a terminal."""

import sys
import time
from typing import TextIO

from polling_core.presenting.text import escaped

_ASCII = str.maketrans({"±": "+-", "≈": "~", "≤": "<=", "…": "...", "█": "#"})
_QUIET_SECONDS = 0.7


def printable(text: str, stream: TextIO, keep: str = "") -> str:
    encoding = stream.encoding or "ascii"
    text = escaped(text, keep)
    if text.isascii() or encoding.lower().startswith("utf"):
        return text
    return text.translate(_ASCII).encode(encoding, "backslashreplace").decode(encoding)


class Progress:
    """One line that is rewritten in place, on a terminal and for a long run only."""

    def __init__(self) -> None:
        self.prefix = ""
        self._next_time, self._width = time.monotonic() + _QUIET_SECONDS, 0

    def __call__(self, message: str, done: float | None) -> None:
        if done is None:
            self.say(message)
        elif time.monotonic() >= self._next_time and sys.stderr.isatty():
            self._next_time = time.monotonic() + 0.1
            line = f"{self.prefix}{message}{f' ({done:.0%})' if done else ''}"[:78]
            sys.stderr.write(f"\r{line:{self._width}}")
            sys.stderr.flush()
            self._width = len(line)

    def clear(self) -> None:
        if self._width:
            sys.stderr.write(f"\r{'':{self._width}}\r")
            sys.stderr.flush()
            self._width = 0

    def say(self, message: str) -> None:
        self.clear()
        print(printable(message, sys.stderr, keep="\n"), file=sys.stderr, flush=True)

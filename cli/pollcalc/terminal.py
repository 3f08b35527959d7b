"""Messages and progress, on standard error, and text made safe for a terminal."""

import sys
import time
import unicodedata
from typing import TextIO

_ASCII = str.maketrans({"±": "+-", "≈": "~", "≤": "<=", "…": "...", "█": "#"})
_BIDI = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
_QUIET_SECONDS = 0.7


def escaped(text: str, keep: str = "") -> str:
    """With control characters spelt out, so that a name cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1]
        if c not in keep and (unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _BIDI)
        else c
        for c in text
    )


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

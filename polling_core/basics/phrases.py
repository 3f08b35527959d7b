"""Pieces of messages."""

import sys
from collections.abc import Iterable


def listing(items: Iterable[str], last: str = "and", most: int = 6) -> str:
    """`a, b and c`, cut short when there are many."""
    words = list(items)
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def queues_named(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in names]
    return f"queue{'s' * (len(quoted) > 1)} {listing(quoted)}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest choice or else lists them."""
    known = {choice.lower(): choice for choice in choices}
    import difflib

    near = difflib.get_close_matches(word.lower()[:100], known, n=1, cutoff=0.7)
    if near:
        return f' Did you mean "{known[near[0]]}"?'
    return f" Use {listing(known.values(), 'or', most=14)}."


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def how_to_install(package: str) -> str:
    """Names the package itself and this Python, which works however pollcalc was installed."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f"Install it with: {python} -m pip install {package}"

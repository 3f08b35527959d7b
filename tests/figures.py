"""Printed output against what the manual shows: words exactly, and figures within their errors."""

import re
from decimal import Decimal

_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"
_FIGURE = rf"(?<![\w.-])[≈≤<]?{_NUMBER}(?: ±{_NUMBER})?"


def _flat(text):
    """Rules and bars, whose lengths follow the figures, are left out, and so are line breaks."""
    return " ".join(re.sub(r"[─█]+|-{4,}", " ", text).split())


def _span(figure):
    """A figure's value, and how far the truth may be from it."""
    value, _, error = figure.lstrip("≈≤<").partition(" ±")
    if figure[0] == "<":
        return 0.0, float(value)
    last_digit = 10.0 ** Decimal(value).as_tuple().exponent if "." in value else 0.0
    return float(value), last_digit + 2 * float(error or 0)


def _kind(figure):
    return "simulation" if "±" in figure or figure[0] == "<" else figure[0] * (figure[0] in "≈≤")


def differences(shown, printed):
    """In `shown`, `...` stands for any text."""
    parts = re.split(f"({_FIGURE})", _flat(shown))
    words = (r".*?".join(map(re.escape, re.split(r" ?\.\.\. ?", part))) for part in parts[::2])
    found = re.fullmatch(f"({_FIGURE})".join(words), _flat(printed))
    if found is None:
        return ["the words differ"]
    spans = [(a, b, *_span(a), *_span(b)) for a, b in zip(parts[1::2], found.groups())]
    return [
        (a, b)
        for a, b, value, reach, other, other_reach in spans
        if _kind(a) != _kind(b) or abs(value - other) > reach + other_reach
    ]

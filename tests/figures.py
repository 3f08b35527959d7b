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


def _pairs_of_figures(shown, printed):
    """None if the words differ. Each piece between two `...` takes the first place that it fits."""
    pieces, pairs, place = re.split(r" ?\.\.\. ?", _flat(shown)), [], 0
    for index, piece in enumerate(pieces):
        parts = re.split(f"({_FIGURE})", piece)
        pattern = f"({_FIGURE})".join(map(re.escape, parts[::2]))
        pattern = ("^" if index == 0 else "") + pattern + ("$" if index == len(pieces) - 1 else "")
        if (found := re.compile(pattern).search(printed, place)) is None:
            return None
        pairs, place = [*pairs, *zip(parts[1::2], found.groups())], found.end()
    return pairs


def differences(shown, printed):
    """In `shown`, `...` stands for any text."""
    pairs = _pairs_of_figures(shown, _flat(printed))
    if pairs is None:
        return ["the words differ"]
    spans = [(a, b, *_span(a), *_span(b)) for a, b in pairs]
    return [
        (a, b)
        for a, b, value, reach, other, other_reach in spans
        if _kind(a) != _kind(b) or abs(value - other) > reach + other_reach
    ]

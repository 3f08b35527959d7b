"""A user's text, made safe to show."""

import unicodedata

_BIDI = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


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

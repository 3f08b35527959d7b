"""The polling models of LINE and of JMT, as the text of a system file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from polling_core.errors import InputError

_LINE = re.compile(r'\s*\{.*"format"\s*:\s*"line-model"', re.DOTALL)
_XML = re.compile(r"\s*<(\?xml|!|sim\b|archive\b|model\b)")


def converted(text: str, origin: str, folder: Path) -> tuple[str, tuple[str, ...]] | None:
    """The system file and notes on it; None if the text is no other program's model."""
    text = text.lstrip("\ufeff")
    if _XML.match(text):
        from polling_core.reading.foreign.jmt import read
    elif "line-model" in text and _LINE.match(text):
        from polling_core.reading.foreign.line import read
    else:
        return None
    from polling_core.reading.foreign.distributions import check_size_of_model, size_of
    from polling_core.reading.writing import as_yaml

    notes: list[str] = []
    with _refusing(origin):
        keys = read(text, folder, notes)
        check_size_of_model(size_of(keys))
        return as_yaml(keys), tuple(notes)


@contextmanager
def _refusing(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else "a value has the wrong form"
        raise InputError(
            f"{origin}: this model cannot be read, as {what}. Save it again."
        ) from None

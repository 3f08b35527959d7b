"""The options that the public functions share."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from polling_core.measures.request import Request


def request_from(arguments: Mapping[str, Any]) -> Request:
    """The options of a public function have the names of a request's fields."""
    return Request(**{option.name: arguments[option.name] for option in fields(Request)})


def texts_of(require: str | Sequence[str]) -> Sequence[str]:
    return [require] if isinstance(require, str) else tuple(require)

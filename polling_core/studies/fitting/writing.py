"""Keys and values as the text of a system file, with units."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polling_core.reading.tables.columns import Name
from polling_core.reading.tables.series import Rows

_TIMES = ("mean", "means", "low", "high", "values")


def written(value: Any, unit: str = "", key: str = "mean") -> str:
    if isinstance(value, Mapping):
        pairs = (f"{written(k)}: {written(v, unit, k)}" for k, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(written(item, unit, key) for item in value) + "]"
    if isinstance(value, float) and key == "probabilities":  # which must add up to 1
        return f"{value:.10f}".rstrip("0").rstrip(".")
    if isinstance(value, float):
        return (
            f"{value:.4g}"
            if key in ("scv", "shape")
            else f"{value:.6g} {unit * (key in _TIMES)}".strip()
        )
    is_plain = re.fullmatch(r"[\w./][\w ./-]*(?<! )", str(value)) and str(value).lower() != "null"
    if is_plain:
        return str(value)
    quoted = json.dumps(value, ensure_ascii=False)
    return quoted if quoted.isprintable() else json.dumps(value)


def reference_to(rows: Rows, folder: Path | None = None, **keys: Name | int) -> dict[str, Any]:
    """The keys with which a system file, in `folder`, reads a table as it was read here."""
    path = rows.path
    if folder is not None and not path.is_absolute():
        path = Path(os.path.relpath(path, folder))
    where = {name: values[0] if len(values) == 1 else values for name, values in rows.where}
    reference = {"file": path.as_posix(), "sheet": rows.sheet, **keys, "where": where}
    return {key: value for key, value in (reference | rows.style.keys).items() if value}

"""Records for the kernels: classes with a field a line, which stand for NumPy's record types."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np

from polling_core.numerics.compiling import isolated

Index = Annotated[int, "unsigned"]  # which spares each lookup the test for a negative one
Word = Annotated[int, "64 random bits"]
to_index: Any = np.uint32  # one type for every index, so that a function is compiled once
to_signed: Any = np.int64  # and one for every index that is subtracted
NONE = 2**32 - 1  # in place of an index
UNLIMITED = 2**62  # in place of a count
_FORMATS: dict[Any, str] = {float: "f8", int: "i8", bool: "?", Index: "u4", Word: "u8"}


class Record:
    """No instance is ever made. A kernel sees the entries of an array of the class's `dtype`."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls, more_fields: Mapping[str, Any] | None = None) -> None:
        kinds = {**(more_fields or {}), **cls.__annotations__}
        cls.dtype = np.dtype([(name, _FORMATS[kind]) for name, kind in kinds.items()], align=True)

    @classmethod
    def zeros(cls, count: int) -> Any:
        return isolated(count, cls.dtype)

    @classmethod
    def array(cls, entries: Sequence[Mapping[str, Any]]) -> Any:
        """A field that an entry leaves out is 0."""
        array = cls.zeros(len(entries))
        for name in {name for entry in entries for name in entry}:
            array[name] = [entry.get(name, 0) for entry in entries]
        return array


def private_copy(array: np.ndarray) -> Any:
    """For one thread to write to."""
    copy = isolated(len(array), array.dtype)
    copy[:] = array
    return copy

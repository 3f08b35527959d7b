"""The rows of a table, written only when they are read."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeVar, overload

Subject = TypeVar("Subject")
Row = list[str]


class LazyRows(Sequence[Row]):
    """A row for each subject. A terminal shows only the first rows of a long table."""

    def __init__(self, subjects: Sequence[Subject], write: Callable[[Subject], Row]) -> None:
        self._count = len(subjects)
        self._row_at = cache(lambda index: write(subjects[index]))

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...

    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if isinstance(index, slice):
            return [self._row_at(each) for each in range(self._count)[index]]
        return self._row_at(index)

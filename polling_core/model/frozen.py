"""Containers that cannot change, so that a system can be hashed and compared."""

from collections.abc import ItemsView, Iterator, KeysView, Mapping, Sequence, ValuesView
from functools import cached_property
from typing import Any

import numpy as np

_MAX_IN_A_TUPLE = 1_000_000


class FrozenMap(Mapping[str, Any]):
    """Mappings inside it are frozen too."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)
        if any(issubclass(kind, Mapping) for kind in set(map(type, self._items.values()))):
            self._items = {key: frozen(value) for key, value in self._items.items()}

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def keys(self) -> KeysView[str]:
        return self._items.keys()

    def values(self) -> ValuesView[Any]:
        return self._items.values()

    def items(self) -> ItemsView[str, Any]:
        return self._items.items()

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self._items.items()))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        """Without the hash, as that of a text differs from process to process."""
        return {"_items": self._items}

    def __repr__(self) -> str:
        return repr(self._items)


def frozen(value: Any) -> Any:
    is_open = isinstance(value, Mapping) and not isinstance(value, FrozenMap)
    return FrozenMap(value) if is_open else value


class Values(Sequence[float]):
    """Millions of numbers, at eight bytes each."""

    def __init__(self, numbers: Any) -> None:
        self._array = np.asarray(numbers, dtype=float).view()
        self._array.flags.writeable = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._array, dtype, copy=copy)

    def __getitem__(self, index: Any) -> Any:
        return self._array[index]

    def __len__(self) -> int:
        return len(self._array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Values) and np.array_equal(self._array, other._array)

    @cached_property
    def _hash(self) -> int:
        return hash((len(self), float(self._array.sum())))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"<{len(self):,} numbers>"


def frozen_numbers(numbers: np.ndarray) -> Sequence[float]:
    return tuple(numbers.tolist()) if len(numbers) <= _MAX_IN_A_TUPLE else Values(numbers)

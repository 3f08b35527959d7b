"""Wynn's epsilon algorithm, with Blanc's (1988) start for a series that has a pole at 1."""

import numpy as np


def partial_sums(coefficients: np.ndarray, x: float, pole: int) -> np.ndarray:
    """Along axis 0, from the first power on, each closed by a pole of this order at x = 1.

    Orders 1 and 2 are Blanc's eqs. 4.5 and 4.6, which continue the coefficients as a polynomial.
    """
    powers = (x ** np.arange(len(coefficients)))[:, None]
    sums = np.cumsum(coefficients * powers, axis=0)
    last, difference = np.zeros_like(coefficients), coefficients
    for _ in range(pole):
        last, difference = last + difference, np.diff(difference, axis=0, prepend=0) / (1 - x)
    return (sums + last * powers * x / (1 - x))[1:]


def even_columns(sums: np.ndarray, orders: int) -> list[np.ndarray]:
    """Columns 0, 2, ..., 2 * orders of the table (4.1). An entry that divides by 0 is NaN."""
    before, column, columns = np.zeros_like(sums), sums, [sums]
    with np.errstate(all="ignore"):
        for step in range(1, min(2 * orders, len(sums) - 1) + 1):
            before, column = column, before[1 : len(column)] + 1 / np.diff(column, axis=0)
            if step % 2 == 0:
                columns.append(np.where(np.isfinite(column), column, np.nan))
    return columns


def limit(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sequence, the middle of the last entries of the higher orders, and their spread."""
    columns = even_columns(sums, min(len(sums) // 2 - 2, 24))
    entries = np.concatenate([column[-3:] for column in columns[len(columns) // 3 :]])
    # The table breaks down just where a sequence has already converged.
    entries = np.where(np.isnan(entries).mean(axis=0) > 0.5, _last_complete(columns), entries)
    low, middle, high = np.nanquantile(entries, [0.15, 0.5, 0.85], axis=0)
    return middle, np.maximum(high - middle, middle - low)


def _last_complete(columns: list[np.ndarray]) -> np.ndarray:
    """The last entry of the column whose end is steadiest."""
    ends = np.array([column[-3:] for column in columns])
    wobble = np.nan_to_num(np.ptp(ends, axis=1), nan=np.inf)
    return np.take_along_axis(ends[:, -1], wobble.argmin(axis=0)[None, :], axis=0)[0]

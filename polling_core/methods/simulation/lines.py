"""The waiting customers: a linked list for each queue, and one of free entries.

Each queue's list starts with a spare entry, so that an empty one is no special case.
"""

from typing import Any

import numpy as np

from polling_core.numerics.compiling import helper


@helper
def enqueue(customers: np.ndarray, line: Any, free: int, arrival: float, service: float) -> int:
    """Put a customer at the end of a line, in the entry `free`. Returns the next free entry."""
    customer = customers[free]
    following = customer.next
    customer.arrival, customer.service = arrival, service
    customers[line.tail].next = free
    line.tail = free
    line.waiting += 1
    return following


@helper
def dequeue(customers: np.ndarray, line: Any, free: int) -> int:
    """The first in line becomes the spare entry `line.head`. Returns the entry that is freed."""
    spare = line.head
    line.head = customers[spare].next
    customers[spare].next = free
    line.waiting -= 1
    return spare

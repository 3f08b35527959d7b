"""The order of the visits, from the queues that the server passed over.

A server that follows a fixed route never passes a queue at which someone waits. So each move at
which customers were waiting says that the queue entered comes before the others at which they were.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polling_core.basics.phrases import listing
from polling_core.studies.inference.evidence import (
    FEW_EXCEPTIONS,
    MAX_EXCEPTIONS,
    agreement,
    unexplained,
)
from polling_core.studies.inference.visits import MIN_CASES, Moves

Route = tuple[int, ...]
_MAX_QUEUES_FOR_TABLES, _MAX_TABLE, _MOVES_FOR_TABLES = 12, 40, 5000
_MAX_TRIED_PLACES = 150
_SIGMAS = 4.5


class Order(NamedTuple):
    route: Route  # empty if the order is no fixed one
    name: str  # of such an order
    evidence: str
    paths: list[Route | None]  # for each move, the queues left on its way, where that is known


def order_of(moves: Moves) -> Order:
    count = moves.waiting.shape[1]
    is_awaited = moves.waiting > 0
    # Moves with a choice. A server that comes back to a queue has passed all the others.
    others = is_awaited.sum(axis=1) - is_awaited[np.arange(len(moves.left)), moves.left]
    choices = int(np.count_nonzero((others > 1) | ((others > 0) & ~moves.was_awaited)))
    choices = max(choices, int(np.count_nonzero(others > 0)) if count == 2 else 0)
    cycle = _best_cycle(moves, is_awaited)
    exceptions = _exceptions_to_cycle(moves, is_awaited, cycle)
    if exceptions > FEW_EXCEPTIONS * choices and (other := _other_order(moves, is_awaited)):
        return other
    if exceptions > MAX_EXCEPTIONS * choices + 2:
        raise unexplained(_why_no_order(moves, is_awaited, exceptions / max(choices, 1)))
    evidence = (
        f"This cycle {agreement(exceptions, max(choices, exceptions), 'moves with a choice')}."
    )
    evidence += _unsure_neighbours(moves, is_awaited, cycle)
    ways = {
        (a, b): _way(cycle, a, b) for a, b in set(zip(moves.left.tolist(), moves.entered.tolist()))
    }
    return Order(
        cycle,
        "",
        evidence,
        [ways[pair] for pair in zip(moves.left.tolist(), moves.entered.tolist())],
    )


def _way(cycle: Route, left: int, entered: int) -> Route:
    start = cycle.index(left)
    steps = (cycle.index(entered) - start - 1) % len(cycle) + 1
    return (cycle + cycle)[start : start + steps]


def _best_cycle(moves: Moves, is_awaited: np.ndarray) -> Route:
    """Each queue is followed by the one that is least often passed over after it."""
    count = is_awaited.shape[1]
    waited, chosen = np.zeros((count, count)), np.zeros((count, count))
    np.add.at(waited, moves.left, is_awaited)
    np.add.at(chosen, (moves.left, moves.entered), moves.was_awaited)
    # By Laplace's rule, a pair that was seldom seen is neither likely nor unlikely.
    scores = (chosen + 0.5) / (waited + 1)
    np.fill_diagonal(scores, -1)
    following, first_of = dict[int, int](), list(range(count))
    for flat in np.argsort(-scores, axis=None).tolist():
        left, entered = divmod(flat, count)
        if left not in following and first_of[entered] == entered != first_of[left]:
            following[left] = entered
            first_of = [first_of[left] if first == entered else first for first in first_of]
    route = [first_of[0]]
    while route[-1] in following:
        route.append(following[route[-1]])
    return _with_better_neighbours(moves, is_awaited, tuple(route))


def _with_better_neighbours(moves: Moves, is_awaited: np.ndarray, cycle: Route) -> Route:
    """A queue that is seldom visited may be misplaced, so those are tried at every other place."""
    least = _exceptions_to_cycle(moves, is_awaited, cycle)
    rarest = np.argsort(np.bincount(moves.left, minlength=len(cycle)))
    for queue in rarest[: _MAX_TRIED_PLACES // len(cycle)].tolist():
        rest = tuple(other for other in cycle if other != queue)
        for place in range(len(rest)) if least else ():
            tried = (*rest[:place], queue, *rest[place:])
            if (exceptions := _exceptions_to_cycle(moves, is_awaited, tried)) < least:
                cycle, least = tried, exceptions
    return cycle[cycle.index(0) :] + cycle[: cycle.index(0)]


def _unsure_neighbours(moves: Moves, is_awaited: np.ndarray, cycle: Route) -> str:
    """A sentence on the queues that follow each other, but never competed for the server."""
    names, pairs = moves.services.names, []
    for first, second in pairwise((*cycle, cycle[0])) if len(cycle) > 2 else ():
        rivalry = is_awaited[:, first] & is_awaited[:, second] & (moves.entered == first)
        if np.count_nonzero(rivalry) < 2:
            pairs.append(f'"{names[first]}" before "{names[second]}"')
    return f" There is next to no evidence for {listing(pairs)}." if pairs else ""


def _exceptions_to_cycle(moves: Moves, is_awaited: np.ndarray, cycle: Route) -> int:
    places = np.argsort(cycle)
    steps = ((places - places[:, None] - 1) % len(cycle)).astype(np.int16)  # from, to
    is_passed = steps[moves.left] < steps[moves.left, moves.entered][:, None]
    return int(np.count_nonzero((is_passed & is_awaited).any(axis=1)))


def _other_order(moves: Moves, is_awaited: np.ndarray) -> Order | None:
    return _table(moves, is_awaited) or _longest_queue(moves) or _random(moves, is_awaited)


def _tables(moves: Moves) -> Iterator[Route]:
    """The longest runs of visits that recur between two visits to one queue, or every second."""
    visits = moves.left.tolist()
    for anchor in set(visits):
        places = [place for place, queue in enumerate(visits) if queue == anchor]
        for stride in (1, 2):
            runs = Counter(
                tuple(visits[a:b]) for a, b in pairwise(places[::stride]) if b - a <= _MAX_TABLE
            )
            whole = [
                run for run, _ in runs.most_common(200) if len(set(run)) == moves.waiting.shape[1]
            ]
            yield from whole[:3]
            yield from sorted(whole[:30], key=len)[-3:]


def _follow(
    table: Route, moves: Moves, is_awaited: np.ndarray, count: int
) -> tuple[int, list[Route | None]]:
    """The exceptions among the first moves, and the way of each. The server may be at any place
    of the table that fits all that it has done."""
    exceptions, paths, places = 0, [], set(range(len(table)))
    twice = table + table
    for left, entered, awaited in zip(
        moves.left.tolist()[:count], moves.entered.tolist(), is_awaited[:count].tolist()
    ):
        reached, ways = set(), set()
        for place in (place for place in places if table[place] == left):
            for step in range(1, len(table) + 1):
                if twice[place + step] == entered:
                    reached.add((place + step) % len(table))
                    ways.add(twice[place : place + step])
                if awaited[twice[place + step]]:
                    break
        if not any(awaited):  # it may have gone round any number of times
            reached = set(range(len(table)))
        exceptions += not reached
        places = reached or set(range(len(table)))
        paths.append(ways.pop() if len(ways) == 1 else None)
    return exceptions, paths


def _table(moves: Moves, is_awaited: np.ndarray) -> Order | None:
    if is_awaited.shape[1] > _MAX_QUEUES_FOR_TABLES:
        return None
    tried = {
        table: _follow(table, moves, is_awaited, _MOVES_FOR_TABLES)[0]
        for table in dict.fromkeys(_tables(moves))
    }
    choices = int(np.count_nonzero(is_awaited[:_MOVES_FOR_TABLES].sum(axis=1) > 1))
    fitting = [table for table, count in tried.items() if count <= FEW_EXCEPTIONS * choices]
    if not fitting:
        return None
    table = min(fitting, key=lambda table: (tried[table] > min(tried.values()) + 2, len(table)))
    exceptions, paths = _follow(table, moves, is_awaited, len(moves.left))
    # A long table can mimic fixed priorities, but only up to the depth that it has room for.
    if exceptions > _exceptions_to_priorities(moves, is_awaited):
        return None
    return Order(
        table,
        "",
        f"No plain cycle fits. This table {agreement(exceptions, len(paths), 'moves')}.",
        paths,
    )


def _first_steps(moves: Moves) -> list[Route | None]:
    return [(left,) for left in moves.left.tolist()]


def _longest_queue(moves: Moves) -> Order | None:
    """The choice is made on getting there, so those who came on the way count too."""
    services, queues = moves.services, range(moves.waiting.shape[1])
    starts = services.start[moves.lasts + 1] + services.tolerance
    lengths = np.column_stack(
        [
            services.arrived(k, starts) - np.searchsorted(services.members[k], moves.lasts, "right")
            for k in queues
        ]
    )
    has_choice = np.count_nonzero(lengths, axis=1) > 1
    is_longest = lengths[np.arange(len(starts)), moves.entered] == lengths.max(axis=1)
    count, exceptions = int(has_choice.sum()), int((has_choice & ~is_longest).sum())
    if count < MIN_CASES or exceptions > FEW_EXCEPTIONS * count:
        return None
    evidence = f"Going to the longest queue {agreement(exceptions, count, 'moves with a choice')}."
    return Order((), "longest-queue", evidence, _first_steps(moves))


def _random(moves: Moves, is_awaited: np.ndarray) -> Order | None:
    """Of those at which someone waited, each is chosen as often: by name, by place, and by age."""
    count, rows = is_awaited.shape[1], np.flatnonzero(moves.was_awaited)
    options = is_awaited[rows].copy()
    options[np.arange(len(rows)), moves.left[rows]] = (
        False  # a visit that follows at once is unseen
    )
    has_choice = (options.sum(axis=1) > 1) & (moves.left != moves.entered)[rows]
    rows, options = rows[has_choice], options[has_choice]
    if len(rows) < 5 * MIN_CASES and count > 2:
        return None
    shares = options / options.sum(axis=1, keepdims=True)
    oldest = np.where(options, moves.ages()[rows], -1).argmax(axis=1)
    guesses = [oldest, *(np.full(len(rows), queue) for queue in range(count))]
    guesses += [(moves.left[rows] + step) % count for step in range(1, count)]
    for guess in guesses:
        expected = shares[np.arange(len(rows)), guess]
        surplus = np.count_nonzero(moves.entered[rows] == guess) - expected.sum()
        if abs(surplus) > _SIGMAS * np.sqrt(expected @ (1 - expected)):
            return None
    if count == 2 and not _returns_half_the_time(moves, is_awaited):
        return None
    evidence = "No fixed route fits, and no queue is chosen more often than chance would have it."
    return Order((), "random", evidence, _first_steps(moves))


def _returns_half_the_time(moves: Moves, is_awaited: np.ndarray) -> bool:
    returns = (moves.left == moves.entered)[is_awaited.all(axis=1)]
    return abs(returns.sum() - len(returns) / 2) < _SIGMAS * np.sqrt(len(returns)) / 2


def _exceptions_to_priorities(moves: Moves, is_awaited: np.ndarray) -> int:
    """Among the moves with a choice, if the queues rank by how often they are chosen in those."""
    has_choice = is_awaited.sum(axis=1) > 1
    entered, options = moves.entered[has_choice], is_awaited[has_choice]
    ranks = np.bincount(entered, minlength=options.shape[1]) / np.maximum(options.sum(axis=0), 1)
    return int(np.count_nonzero((options * (1 + ranks)).argmax(axis=1) != entered))


def _why_no_order(moves: Moves, is_awaited: np.ndarray, share: float) -> str:
    has_choice = is_awaited.sum(axis=1) > 1
    if has_choice.any():
        entered = moves.entered[has_choice]
        if np.mean(moves.ages()[has_choice].argmax(axis=1) == entered) > 1 - MAX_EXCEPTIONS:
            return "the server takes the oldest customer of all, as if they stood in one line."
        if _exceptions_to_priorities(moves, is_awaited) < MAX_EXCEPTIONS * len(entered):
            return "the server takes the queues by a fixed priority. Write them as classes."
    return (
        f"the best cycle passes a waiting customer in {min(share, 1):.0%} of the moves with a "
        "choice, and no visit table, random order or longest queue fits. A late gate or a round "
        "trip can cause that."
    )

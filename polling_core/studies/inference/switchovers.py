"""The times between visits, from the gaps in which someone was waiting.

Such a gap is the sum of the switchovers of the queues on the way. If a move past empty queues is
shorter than that, the server either skips them, or spends a set-up only where it finds someone.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from polling_core.studies.fitting.writing import written
from polling_core.studies.inference.evidence import Entry, distribution_of, listed, unexplained
from polling_core.studies.inference.orders import Order, Route
from polling_core.studies.inference.visits import MIN_CASES, Moves

_Gaps = dict[tuple[Route, int], np.ndarray]  # by the queues left on the way, and the one entered
_MISFIT = 0.15  # of the gaps, beyond chance; empty queues on the way favour short switchovers
_AT_ONCE = 0.15  # the share of arrivals to an empty system that may start at once by chance


@dataclass
class Switching:
    of_queues: list[list[Entry]]
    of_system: list[Entry] = field(default_factory=list)
    returns_at_once: bool = False  # so that two visits in a row to one queue look like one


def _has_switchovers(moves: Moves) -> bool:
    awaited = moves.gaps[moves.was_awaited]
    if not len(awaited):
        raise unexplained("no one ever waited for the server to come, so its moves do not show.")
    return bool(np.mean(awaited > 0) >= 0.05)


def _rests_where_it_is(moves: Moves) -> bool:
    return _starts_at_once(moves, at_last_queue=True) > 1 - _AT_ONCE


def switching_of(moves: Moves, order: Order) -> Switching:
    count = moves.waiting.shape[1]
    if not _has_switchovers(moves):
        prompt = np.count_nonzero(moves.gaps[moves.was_awaited] == 0)
        evidence = f"No time passed in {prompt:,} moves to a waiting customer, so none takes any."
        return Switching([[]] * count, [Entry("", "", evidence)], returns_at_once=True)
    if _rests_where_it_is(moves):
        return _skipping(moves)
    if not order.route:
        return Switching([[entry] for entry in _under_drawn_order(moves, order)])
    return _on_a_route(moves, _grouped(moves, order)) or _skipping(moves)


def _on_a_route(moves: Moves, gaps: _Gaps) -> Switching | None:
    """With switchovers alone if they explain the gaps, or else with set-ups too; or None."""
    queues, rests = range(moves.waiting.shape[1]), _rests_between_setups(moves)
    alone, _, misfit = _least_squares(gaps, len(queues), with_setups=False)
    if rests or misfit >= _MISFIT / 3:
        switchovers, setups, other_misfit = _least_squares(gaps, len(queues), True, not rests)
        if other_misfit < _MISFIT and (rests or setups.sum() > _MISFIT * alone.sum()):
            return Switching([_with_setup(moves, gaps, k, switchovers, setups) for k in queues])
    if misfit < _MISFIT:
        return Switching([[_switchover(moves, gaps, k, alone[k])] for k in queues])
    return None


def _grouped(moves: Moves, order: Order) -> _Gaps:
    groups = defaultdict(list)
    parts = (order.paths, moves.entered.tolist(), moves.gaps.tolist(), moves.was_awaited.tolist())
    for path, entered, gap, was_awaited in zip(*parts):
        if was_awaited and path:
            groups[path, entered].append(gap)
    return {way: np.array(gaps) for way, gaps in groups.items()}


def _starts_at_once(moves: Moves, at_last_queue: bool = False) -> float:
    """The share of those who came to an empty system and did not wait; 0 if they are too few."""
    is_counted = moves.was_idle & ((moves.left == moves.entered) | (not at_last_queue))
    waits = moves.next_wait[is_counted]
    is_prompt = waits <= moves.services.longest_pause
    return float(is_prompt.mean()) if len(waits) >= MIN_CASES else 0.0


def check_for_holding(moves: Moves) -> None:
    """A server that stays at an empty queue would pass for one with long, random switchovers."""
    if not _has_switchovers(moves) or _rests_where_it_is(moves):
        return
    share, typical = _starts_at_once(moves), float(moves.gaps[moves.was_awaited].mean())
    if share > _AT_ONCE + 2 * moves.services.longest_pause / typical:
        raise unexplained(
            f"{share:.0%} of those who find the system empty start at once, so the server stays at "
            "empty queues. Write min_time or linger by hand, and try the model with verify "
            "--against."
        )


def _least_squares(
    gaps: _Gaps, count: int, with_setups: bool, has_switchovers: bool = True
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean switchovers and set-ups; and the relative misfit of the moves past empty queues."""
    ways = sorted(gaps, key=lambda way: -len(gaps[way]))[: 20 * count]
    design = np.zeros((len(ways), 2 * count))
    for row, (path, entered) in zip(design, ways):
        np.add.at(row, list(path), float(has_switchovers))
        row[count + entered] = with_setups
    sizes, means = (np.array([of(gaps[way]) for way in ways]) for of in (len, np.mean))
    is_direct = np.array([len(path) == 1 for path, _ in ways])
    weights = np.sqrt(sizes) * np.where(is_direct, 3, 1)
    times = nnls(design * weights[:, None], means * weights, maxiter=100 * count)[0]
    errors = np.array([gaps[way].std() for way in ways]) / np.sqrt(sizes)
    excess = np.maximum(np.abs(design @ times - means) - 3 * errors, 0) * (sizes >= MIN_CASES)
    counted = sizes * (~is_direct if (~is_direct & (sizes >= MIN_CASES)).any() else 1)
    return times[:count], times[count:], float(counted @ excess / (counted @ means or 1.0))


def _rests_between_setups(moves: Moves) -> bool:
    """Whether one who finds the system empty waits just as long as a move to its queue takes."""
    verdicts = []
    for queue in np.unique(moves.entered):
        waits = moves.next_wait[moves.was_idle & (moves.entered == queue)]
        into = moves.gaps[moves.was_awaited & (moves.entered == queue)]
        if min(len(waits), len(into)) >= MIN_CASES:
            margin = 0.05 * into.mean() + 4 * into.std() / np.sqrt(min(len(waits), len(into)))
            verdicts.append(
                max(abs(waits.mean() - into.mean()), abs(waits.std() - into.std())) <= margin
            )
    return bool(verdicts) and all(verdicts)


def _entry(key: str, times: np.ndarray, moves: Moves, source: str) -> Entry:
    value, evidence = distribution_of(times, 2 * moves.services.tolerance)
    return Entry(key, value or listed(times), f"{source}: {evidence}.")


def _direct(gaps: _Gaps, left: int) -> np.ndarray:
    return np.concatenate([[], *(times for (path, _), times in gaps.items() if path == (left,))])


def _switchover(moves: Moves, gaps: _Gaps, queue: int, mean: float) -> Entry:
    if len(times := _direct(gaps, left=queue)) >= MIN_CASES:
        return _entry("switchover", times, moves, "From the moves straight to a waiting customer")
    evidence = (
        f"Seen alone only {len(times)} times, so this is a mean from the moves that pass here."
    )
    return Entry("switchover", written(float(mean)), evidence)


def _with_setup(
    moves: Moves, gaps: _Gaps, queue: int, switchovers: np.ndarray, setups: np.ndarray
) -> list[Entry]:
    """The log shows only the sum of the two, so its variation is put down to the set-up."""
    entries = []
    if switchovers[queue] > 0.01 * setups.mean():
        evidence = "A mean, from the moves past empty queues."
        entries.append(Entry("switchover", written(float(switchovers[queue])), evidence))
    parts = [t - switchovers[list(path)].sum() for (path, to), t in gaps.items() if to == queue]
    times = np.maximum(np.concatenate([[], *parts]), 0)
    if times.any():
        times *= setups[queue] / times.mean()
        entries.append(_entry("setup", times, moves, "Spent only where someone waits"))
    return entries


def _under_drawn_order(moves: Moves, order: Order) -> Iterator[Entry]:
    """Under a random order, a gap also holds the switchovers of the empty queues that were drawn.

    With w queues that are not empty, each empty one is drawn 1 / w times on average.
    """
    count, rows = moves.waiting.shape[1], np.flatnonzero(moves.was_awaited)
    left, gaps = moves.left[rows], moves.gaps[rows]
    is_empty = (moves.waiting[rows] == 0) & (order.name == "random")
    design = is_empty / np.maximum(count - is_empty.sum(axis=1), 1)[:, None]
    design[np.arange(len(rows)), left] += 1
    weights = 1 / design.sum(axis=1) ** 2  # a long gap is cut short by those who come meanwhile
    means = nnls(design * weights[:, None], gaps * weights)[0]
    for queue in range(count):
        single = gaps[(left == queue) & ~is_empty.any(axis=1)]
        if len(single) >= MIN_CASES:
            yield _entry("switchover", single, moves, "From the moves that passed no empty queue")
        else:
            yield Entry("switchover", written(float(means[queue])), "A mean, from longer moves.")


def _skipping(moves: Moves) -> Switching:
    """A time for each pair of queues, unless that depends only on the queue left."""
    names, is_move = moves.services.names, moves.left != moves.entered
    # After a rest, the move starts when the customer comes.
    times = np.where(moves.was_idle, moves.next_wait, moves.gaps)
    is_move &= moves.was_awaited | moves.was_idle
    of_queues, rows = [], {}
    for left, name in enumerate(names):
        own = is_move & (moves.left == left)
        if not own.any():
            own = is_move
        of_queues.append(
            [_entry("switchover", times[own], moves, "From all moves that start here")]
        )
        pairs = {to: times[own & (moves.entered == to)] for to in np.unique(moves.entered[own])}
        if any(_differs(part, float(times[own].mean())) for part in pairs.values()):
            values = (_entry("", part, moves, "").value for part in pairs.values())
            rows[name] = ", ".join(f"{written(names[to])}: {v}" for to, v in zip(pairs, values))
    evidence = "Passing an empty queue takes no time, and the server rests when all are empty."
    of_system = [Entry("skip_empty", "true", evidence)]
    if rows:
        table = "".join(f"\n  {written(name)}: {{{row}}}" for name, row in rows.items())
        of_system.append(
            Entry("switchovers", table, "These moves' times depend on the queue entered.")
        )
    return Switching(of_queues, of_system, returns_at_once=True)


def _differs(times: np.ndarray, mean: float) -> bool:
    error = 4 * times.std() / np.sqrt(len(times))
    return len(times) >= 5 and bool(abs(times.mean() - mean) > 0.03 * mean + error)

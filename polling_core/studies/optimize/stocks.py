"""The least base stocks that meet the requirements.

A stock does not change the queue, so one solve gives the measures for every level at every queue.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from polling_core.basics.phrases import queues_named
from polling_core.errors import InputError
from polling_core.measures.measure import Key
from polling_core.measures.request import STOCK, Request
from polling_core.measures.results import Result
from polling_core.model.system import System
from polling_core.solver import registry
from polling_core.studies.optimize.evaluation import Evaluator, Score
from polling_core.studies.optimize.goals import (
    MET,
    NOT_SHOWN,
    Goal,
    Requirement,
    StatedGoal,
    asking_for,
    parse_requirement,
)

TOTAL = "total base stock"
_TOPS = (64, 512, 4096)  # the highest level of the first solve, and of those that follow if needed
_USAGE = "--over stocks needs a requirement on them, as in --require '*.fill_rate >= 0.95'."


class LeastStocks(NamedTuple):
    goal: Goal
    before: Score
    after: Score | None
    is_complete: bool
    candidates: int
    notes: tuple[str, ...]


def stocks_of(system: System) -> dict[str, int]:
    return {c.name: c.base_stock for c in system.customer_classes if c.base_stock is not None}


def with_stocks(system: System, stocks: Mapping[str, int]) -> System:
    """With these base stocks, by the names of the queues or classes."""
    queues = []
    for queue in system.queues:
        if queue.members:
            members = [
                replace(own, base_stock=stocks.get(full.name, own.base_stock))
                for own, full in zip(queue.members, queue.customer_classes)
            ]
            queues.append(queue.with_members(members))
        else:
            queues.append(replace(queue, base_stock=stocks.get(queue.name, queue.base_stock)))
    return replace(system, queues=queues)


def least_stocks(system: System, stated: StatedGoal, request: Request) -> LeastStocks:
    if stated.target is not None or stated.costs:
        raise InputError("--over stocks finds the least stock of each queue, and has no other aim.")
    wanted = _requirements_by_product(system, stated)
    system = with_stocks(system, dict.fromkeys(wanted, 0) | stocks_of(system))
    goal = Goal.of(system, replace(stated, target=TOTAL, keys=[TOTAL]))
    request = asking_for(request, goal.requirements)
    least: dict[str, int] = {}
    for top in _TOPS:
        levels = {name: [least[name]] if name in least else range(top + 1) for name in wanted}
        keys = tuple(key for name in wanted for key in _keys(system, name, levels[name]))
        solved = registry.solve(system, request, (*goal.keys(system), *keys))
        verdicts = {name: _verdicts(solved, wanted[name], levels[name]) for name in wanted}
        least = {name: min(own[MET]) for name, own in verdicts.items() if own[MET]}
        if len(least) == len(wanted) or not _may_need_more(solved, wanted, least, top):
            break
    before, count = _score(goal, request, solved, {}), sum(map(len, levels.values()))
    if lacking := [name for name in wanted if name not in least]:
        where = queues_named(lacking)
        note = f"No stock of up to {top:,} is shown to meet the requirements at {where}."
        return LeastStocks(goal, before, None, False, count, (*solved.notes, note))
    after, notes = _score(goal, request, solved, least), solved.notes
    if not after.is_shown:
        note = "The least stocks are found, but some other requirement is not shown to be met."
        return LeastStocks(goal, before, None, False, count, (*notes, note))
    doubtful = [
        name for name, own in verdicts.items() if min(own[NOT_SHOWN], default=top) < least[name]
    ]
    if doubtful:
        notes += (
            f"At {queues_named(doubtful)}, a smaller stock may do too. To decide it, lower "
            "--precision.",
        )
    return LeastStocks(goal, before, after, not doubtful, count, notes)


def _requirements_by_product(system: System, stated: StatedGoal) -> dict[str, list[Requirement]]:
    wanted: dict[str, list[Requirement]] = {}
    for text in stated.requirements:
        for each in parse_requirement(text, system):
            if each.measure in STOCK and each.queue is not None:
                wanted.setdefault(each.queue, []).append(each)
    if not wanted:
        raise InputError(_USAGE)
    return wanted


def _keys(system: System, name: str, levels: Sequence[int]) -> list[Key]:
    measures = STOCK if system.horizon is None else STOCK[:1]
    return [Key(system.index_of(name), each, str(level)) for each in measures for level in levels]


def _verdicts(
    solved: Result, requirements: list[Requirement], levels: Sequence[int]
) -> dict[str, list[int]]:
    """The levels at which all of a queue's requirements are met, and those that are in doubt."""
    found: dict[str, list[int]] = {MET: [], NOT_SHOWN: []}
    for level in levels:
        said = {replace(r, measure=f"{r.measure}.{level}").verdict(solved) for r in requirements}
        if said <= found.keys():
            found[NOT_SHOWN if NOT_SHOWN in said else MET].append(level)
    return found


def _may_need_more(
    solved: Result, wanted: Mapping[str, object], least: Mapping[str, int], top: int
) -> bool:
    """Not if the highest level already meets nearly all demands, or has no known error."""
    for name in wanted.keys() - least.keys():
        fill = solved.measures.get(Key(solved.system.index_of(name), "fill_rate", str(top)))
        if fill is not None and fill.error is not None and fill.value + fill.error < 1:
            return True
    return False


def _score(goal: Goal, request: Request, solved: Result, stocks: Mapping[str, int]) -> Score:
    """The result as it is with these stocks."""
    system = with_stocks(solved.system, stocks)
    measures = {}
    for key, measure in solved.measures.items():
        if key.name not in STOCK or key.queue is None:
            measures[key] = measure
        elif key.at is None:
            level = stocks.get(system.customer_classes[key.queue].name)
            measures[key] = solved.measures.get(key._replace(at=str(level)), measure)
    evaluator = Evaluator(goal, request)
    evaluator.ledger.settings = {system: {TOTAL: sum(stocks_of(system).values())}}
    return evaluator.score(replace(solved, system=system, measures=measures))

"""The tables of one result, as text."""

from collections import Counter
from collections.abc import Iterator, Sequence

from polling_core.measures.display import title
from polling_core.measures.groups import Group, groups_of, worst_of
from polling_core.measures.request import MEANS, PROBABILITIES, STOCK, VISITS
from polling_core.measures.results import Result
from polling_core.presenting.quantities import bounds_text, figure
from polling_core.presenting.room import capacity_used, common_capacity_used
from polling_core.presenting.rows import LazyRows
from polling_core.studies.overview import Overview

Table = tuple[list[str], Sequence[list[str]]]
Column = tuple[str, str | None]
_WITH_MEANS = (*MEANS, *PROBABILITIES[:2], "throughput", "mean_left")
SHARED_ROWS = "A row of several queues has the worst figure of any of them; --queue shows one."


def sections(result: Result, overview: Overview | None = None) -> Iterator[Table]:
    """The means, the measures of stock, the other measures of the wait, and those of visits."""
    columns = list(dict.fromkeys(key[1:] for key in result.measures if key.queue is not None))
    columns.sort(key=lambda column: column[0] == "throughput")
    means = [column for column in columns if column[0] in _WITH_MEANS]
    visits = [column for column in columns if column[0] in VISITS]
    stock = [column for column in columns if column[0] in STOCK]
    others = [column for column in columns if column not in means + stock + visits]
    groups = groups_in(result)
    if means:
        yield _of_means(result, groups, means, overview)
    for section in filter(None, (stock, others, visits)):
        rows = [[group.label, *_figures(result, group, section)] for group in groups]
        headers = ["queue", *(title(*column) for column in section)]
        yield headers, [row for row in rows if set(row[1:]) != {"-"}]


def _looks(result: Result) -> dict[int, tuple[object, ...]]:
    """The figures of each class that has any. They matter only if another class is like it."""
    classes = result.system.customer_classes
    counts = Counter(each.rate for each in classes)
    looks: dict[int, list[object]] = {}
    for key in result.measures:
        if key.queue is not None:
            own = looks.setdefault(key.queue, [])
            if counts[classes[key.queue].rate] > 1:
                own.append((key[1:], figure(result, key)))
    return {index: tuple(looks[index]) for index in sorted(looks)}


def groups_in(result: Result) -> list[Group]:
    return groups_of(result.system, _looks(result), by_count=True)


def has_shared_rows(result: Result) -> bool:
    """Whether any row stands for queues whose figures differ."""
    looks = _looks(result)
    groups = groups_of(result.system, looks, by_count=True)
    return any(len({looks[index] for index in group.members}) > 1 for group in groups)


def _figures(result: Result, group: Group, columns: list[Column]) -> list[str]:
    return [figure(result, worst_of(result, group.members, *column)) for column in columns]


def _of_means(
    result: Result, groups: list[Group], columns: list[Column], overview: Overview | None
) -> Table:
    system = result.system
    if overview is not None and common_capacity_used(overview) is not None:
        overview = None  # a sentence says it

    def row(group: Group) -> list[str]:
        own, figures = system.customer_classes[group.members[0]], _figures(result, group, columns)
        if own.name in result.overloaded and columns[0][0] != "throughput":
            figures[0] = "overloaded"
        lead = [group.label, "full" if own.saturated else f"{own.load:.3g}"]
        if overview is not None:
            queues = (system.queue_of_class[index] for index in group.members)
            lead.append(capacity_used(overview, max(queues, key=overview.used[0].__getitem__)))
        return [*lead, *figures]

    lead = ["queue", "load"] if overview is None else ["queue", "load", "capacity used"]
    return [*lead, *(title(*column) for column in columns)], LazyRows(groups, row)


def totals(result: Result) -> Iterator[str]:
    """A sentence for each measure of the whole system."""
    for key, measure in result.measures.items():
        if key.queue is None:
            span = bounds_text(measure, key, result.system)
            proven = f", proven to lie in {span}" if span else ""
            yield f"{title(key.name).capitalize()}, all queues: {figure(result, key)}{proven}"

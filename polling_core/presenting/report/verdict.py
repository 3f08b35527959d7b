"""How a report opens: the verdict, the answer in a sentence, and any guarantee."""

from collections.abc import Iterator

from polling_core.basics.phrases import queues_named
from polling_core.measures.groups import worst_of
from polling_core.measures.measure import Key
from polling_core.measures.results import Result
from polling_core.methods.worst_case.faults import CONDITION
from polling_core.presenting.quantities import figure
from polling_core.presenting.requirements import judged

_WORDS = {"met": "met", "failed": "not met", "undecided": "neither shown to be met nor to fail"}


def headline(result: Result) -> str:
    """Of a result that has requirements."""
    verdicts = [each.verdict for each in judged(result)]
    worst = next(word for word in ("failed", "undecided", "met") if word in verdicts)
    count, total = verdicts.count(worst), len(verdicts)
    subject = f"{count} of the {total} requirements {'is' if count == 1 else 'are'}"
    if count == total:
        subject = {1: "the requirement is", 2: "both requirements are"}.get(
            total, f"all {total} requirements are"
        )
    if worst == "failed" and count == total > 1:
        return "Failed: no requirement is met."
    if worst == "met":
        return f"{subject.capitalize()} met."
    return f"{worst.capitalize()}: {subject} {_WORDS[worst]}."


def _having(result: Result, name: str) -> list[int]:
    return [key.queue for key in result.measures if key.queue is not None and key.name == name]


def answer(result: Result) -> str:
    system, whole = result.system, Key(None, "mean_wait")
    parts = []
    if whole in result.measures:
        parts.append(f"a customer waits {figure(result, whole)} on average")
    queues = _having(result, "mean_wait")
    if len({figure(result, Key(index, "mean_wait")) for index in queues}) > len(parts):
        worst = worst_of(result, queues, "mean_wait")
        name = system.customer_classes[worst.queue or 0].name
        parts.append(f"the longest mean wait is at {name}, {figure(result, worst)}")
    if result.overloaded:
        parts.append(f"{queues_named(result.overloaded)} cannot keep up")
    return f"At a load of {system.load:.3g}, {'; '.join(parts) or 'every queue is saturated'}."


def guarantee(result: Result) -> Iterator[str]:
    """Sentences on the proven worst cases, with the condition under which they hold."""
    classes = result.system.customer_classes
    limits = []
    for name, verb in (
        ("max_wait", "waits longer than"),
        ("max_sojourn", "takes longer in all than"),
    ):
        if bounded := _having(result, name):
            limits.append(f"{verb} {figure(result, worst_of(result, bounded, name)).lstrip('≤')}")
    if not limits:
        return
    bounded = _having(result, "max_wait") or _having(result, "max_sojourn")
    where = (
        ""
        if len(bounded) == len(classes)
        else f" at {queues_named(classes[k].name for k in bounded)}"
    )
    yield f"Guarantee: no customer{where} {', or '.join(limits)}. That is proven, for any timing."
    yield from (note for note in result.notes if note.startswith(CONDITION))

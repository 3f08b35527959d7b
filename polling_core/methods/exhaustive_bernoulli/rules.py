"""The disciplines that the paper calls Bernoulli."""

import math

from polling_core.model.disciplines import ONE_LIMITED, Rule


def leave_probability(rule: Rule) -> float | None:
    """The paper's p, if the rule is a Bernoulli one."""
    if rule == ONE_LIMITED:
        return 1.0
    return 1 - rule.stay if rule.admits_everyone and rule.limit == math.inf else None

"""The work that some classes bring, which is all that the length of a visit depends on."""

from collections.abc import Sequence

from polling_core.model.queues import Queue
from polling_core.numerics.busy_period import one_minus_busy_lst_of
from polling_core.numerics.series import Value
from polling_core.numerics.transforms import one_minus_lst


class Work:
    def __init__(self, classes: Sequence[Queue]) -> None:
        self.classes = [each for each in classes if each.load]
        self.rate = sum(each.batch_rate for each in self.classes)
        self.load = sum(each.load for each in self.classes)

    def exponent(self, s: Value) -> Value:
        """The u with E[exp(-s V)] = exp(-u t), for the work V that comes in a time t."""
        total = s * 0.0
        for each in self.classes:
            total = (
                total + each.batch.one_minus_pgf(one_minus_lst(each.service, s)) * each.batch_rate
            )
        return total

    def busy_exponent(self, s: Value) -> Value:
        """The same for the busy period that this work starts: the root of u = exponent(s + u)."""
        if not self.load:
            return s * 0.0
        share = one_minus_busy_lst_of(
            lambda at: self.exponent(at) / self.rate, self.rate, self.load, s
        )
        return share * self.rate

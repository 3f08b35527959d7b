"""A time that is known by its moments alone."""

from dataclasses import dataclass

from polling_core.basics import limits
from polling_core.model.checks import ROUNDING, check_number, check_size, require
from polling_core.model.distributions.base import Deterministic, TimeDistribution, squared_variation
from polling_core.model.distributions.phases import Gamma


@dataclass(frozen=True)
class Moments(TimeDistribution):
    """A time known by its `mean`, its `second_moment` and perhaps its `third_moment`.

    A gamma distribution stands in for the rest, and results that rest on it say so.

    >>> Moments(mean=2, second_moment=5).variance
    1
    """

    name = "moments"
    mean: float
    second_moment: float
    third_moment: float | None = None

    def __post_init__(self) -> None:
        check_size("mean", self.mean)
        check_number("second_moment", self.second_moment)
        scv = self.second_moment / self.mean**2 - 1
        require(
            scv >= -ROUNDING,
            "second_moment",
            f"is {self.second_moment:g}, but cannot be below the mean squared "
            f'({self.mean**2:g}). If it is a variance, write "variance".',
        )
        require(scv <= limits.SCV, "second_moment", f"gives an scv above {limits.SCV:g}.")
        if self.third_moment is not None:
            check_number("third_moment", self.third_moment)
            least = self.second_moment**2 / self.mean
            is_possible = self.third_moment >= least * (1 - ROUNDING)
            require(is_possible, "third_moment", f"cannot be below {least:g} with these moments.")
            is_possible = scv > ROUNDING or self.third_moment <= least * (1 + 1e-9)
            require(is_possible, "third_moment", f"of a constant time must be {least:g}.")

    def moment(self, order: int) -> float:
        given = (1.0, self.mean, self.second_moment, self.third_moment)
        value = given[order] if order < len(given) else None
        return self.completed().moment(order) if value is None else value

    def scaled(self, factor: float) -> TimeDistribution:
        third = None if self.third_moment is None else self.third_moment * factor**3
        return Moments(self.mean * factor, self.second_moment * factor**2, third)

    def knows(self, order: float) -> bool:
        given = 2 if self.third_moment is None else 3
        return order <= given or squared_variation(self) <= ROUNDING

    def completed(self) -> TimeDistribution:
        scv = squared_variation(self)
        return Gamma(self.mean, scv) if scv > ROUNDING else Deterministic(self.mean)

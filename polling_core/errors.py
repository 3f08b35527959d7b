"""The errors that pollcalc raises on purpose."""


class PollcalcError(Exception):
    """Base of every deliberate error. `code` is the word that the JSON output uses.

    >>> issubclass(UnstableError, PollcalcError)
    True
    """

    code = "error"


class InputError(PollcalcError, ValueError):
    """A system or an option is not valid. `key` names the field at fault, where there is one.

    >>> Exponential(-1)
    Traceback (most recent call last):
    polling_core.errors.InputError: mean must be above 0, not -1.
    """

    code = "input"

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class UnstableError(PollcalcError):
    """Some queue grows without bound, so there is no steady state to report.

    >>> solve(ring.with_load(1.5))
    Traceback (most recent call last):
    polling_core.errors.UnstableError: Unstable at load 1.5: ...
    """

    code = "unstable"
    growing: tuple[str, ...] = ()  # the queues and classes that cannot keep up, where that is known


class NoMethodError(PollcalcError):
    """No method, or not the one that was asked for, can answer.

    >>> solve(ring, method="branching")
    Traceback (most recent call last):
    polling_core.errors.NoMethodError: branching cannot answer this system: ...
    """

    code = "no-method"

"""The errors that pollcalc raises on purpose."""


class PollcalcError(Exception):
    """Base of every deliberate error. `code` is the word that the JSON output uses."""

    code = "error"


class InputError(PollcalcError, ValueError):
    """A system or an option is not valid. `key` names the field at fault, where there is one."""

    code = "input"

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class UnstableError(PollcalcError):
    """Some queue grows without bound, so there is no steady state to report."""

    code = "unstable"


class NoMethodError(PollcalcError):
    """No method, or not the one that was asked for, can answer."""

    code = "no-method"

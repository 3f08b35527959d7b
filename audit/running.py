"""The audit of one system."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from unittest.mock import patch

import polling_core as pc
from audit.answers import check_answers
from audit.draw import draw_system
from audit.faults import check_max_faults
from audit.findings import Findings
from audit.over_time import check_windows
from audit.overload import check_overload
from audit.searches import check_searches
from audit.units import check_units
from audit.verdicts import check_verdict
from audit.worst_cases import check_worst_cases
from polling_core.methods.embedded import sizing as grid_sizing
from polling_core.methods.markov.chain import sizing

OTHER_NAMES = ("z", "y", "x", "w")


@contextmanager
def _with_less_work() -> Iterator[None]:
    """The chains stop sooner than they would for a user, which also tries their errors harder."""
    with (
        patch.object(grid_sizing.WORK, "automatic", grid_sizing.WORK.automatic / 20),
        patch.object(sizing.WORK, "automatic", sizing.WORK.automatic / 10),
    ):
        yield


def audit_system(
    system: pc.System, seed: int, renamed: pc.System | None = None, quick: bool = False
) -> Findings:
    """Every check that applies. A traceback or a warning is a fault too.

    With `quick`, only the verdict on stability, the change of unit and the worst cases are tried.
    """
    findings = Findings()
    try:
        with warnings.catch_warnings(), _with_less_work():
            warnings.simplefilter("error", RuntimeWarning)
            if check_verdict(system.in_visiting_order(), seed, findings):
                with suppress(pc.InputError):  # no time can pass, which `check_answers` tries
                    check_units(system, seed, findings)
                    check_worst_cases(system, seed, findings)
                    check_max_faults(system, seed, findings)
                if not quick:
                    solved = check_answers(system, renamed or system, seed, findings)
                    check_searches(system, solved, seed, findings)
                    check_windows(system, seed, findings)
            elif not quick:
                check_overload(system, seed, findings)
    except Exception:
        findings.check("crash", False, "".join(traceback.format_exc().splitlines(True)[-7:]))
    return findings


def audit_seed(seed: int, quick: bool = False) -> Findings:
    return audit_system(draw_system(seed), seed, draw_system(seed, OTHER_NAMES), quick)

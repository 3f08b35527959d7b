"""Options that several commands share."""

import glob
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from polling_core.errors import InputError
from polling_core.reading.numbers import parse_number

Function = TypeVar("Function", bound=Callable[..., Any])
Decorator = Callable[[Function], Function]


def together(*decorators: Decorator[Any]) -> Decorator[Any]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class Number(click.ParamType):
    """As in a file: `1e6`, `1/3` or `0.5%`."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_number(str(value))
        except InputError as error:
            self.fail(str(error), param, ctx)


def split_commas(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",")]


def split_pairs(_: click.Context, __: click.Parameter, values: Any) -> list[tuple[str, str]]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{value!r} has no equals sign. Write KEY=VALUE.")
    return [value.partition("=")[::2] for value in values]


def _method_names(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    from polling_core.solver.registry import METHODS

    return [method.name for method in METHODS if method.name.startswith(typed)]


def _with_wildcards(_: click.Context, __: click.Parameter, names: Any) -> tuple[str, ...]:
    """Windows' shells leave `*` to the program. Click would expand it in `--set` as well."""
    if sys.platform != "win32":
        return tuple(names)
    return tuple(found for name in names for found in sorted(glob.glob(name)) or [name])


_PATH = click.Path(allow_dash=True, readable=False)
files = click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=_PATH, callback=_with_wildcards
)
file = click.argument("file", type=_PATH)
optional_file = click.argument("file", required=False, type=_PATH)

overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=split_pairs,
    help="Override the file, as in load=0.9, hub.discipline.limit=4 or '*.switchover=0'.",
)
formats = together(
    click.option(
        "--format",
        "format_name",
        type=click.Choice(["table", "json", "csv", "markdown"], case_sensitive=False),
        help="How to print the results.  [default: table]",
    ),
    click.option("--json", "as_json", is_flag=True, help="Short for --format json."),
)
max_faults = click.option(
    "--max-faults",
    type=click.IntRange(0, 10**9),
    metavar="N",
    help="For worst cases: at most N rare values, such as time-outs, fall in one busy period.",
)
measures = together(
    click.option("--std", is_flag=True, help="Add the standard deviation of the wait."),
    click.option(
        "--percentiles",
        multiple=True,
        metavar="50,99",
        callback=split_commas,
        help="Add percentiles of the wait and the sojourn.",
    ),
    click.option(
        "--exceeds",
        multiple=True,
        metavar="5,10",
        callback=split_commas,
        help="Add the probabilities that wait and sojourn pass these times, such as 5 or 5ms.",
    ),
    click.option("--visits", is_flag=True, help="Add the number found, the visit and the cycle."),
    click.option("--worst-case", is_flag=True, help="Add proven bounds on the longest wait."),
    max_faults,
    click.option(
        "--overload",
        is_flag=True,
        help="Answer an unstable system, with each queue that cannot keep up as saturated.",
    ),
    click.option("--rare", is_flag=True, help="Estimate losses that are too rare for a plain run."),
    click.option(
        "--queue", "queues", multiple=True, metavar="NAME", help="Only this queue; may be repeated."
    ),
)


def _remember_output(context: click.Context, _: click.Parameter, path: str | None) -> None:
    context.meta["output"] = path


output = click.option(
    "--output",
    type=click.Path(dir_okay=False),
    metavar="FILE",
    expose_value=False,
    callback=_remember_output,
    help="Write the results to a .csv, .json, .md or .txt file.",
)
require = click.option(
    "--require",
    multiple=True,
    metavar="COMPARISON",
    help="A requirement, as in 'hub.wait_percentiles.99 <= 20'. May be repeated.",
)


def tolerance(default: float = 1e-6) -> Decorator[Any]:
    text = "The relative error at which a numerical method stops."
    return click.option("--tolerance", type=Number(), default=default, show_default=True, help=text)


explain = click.option("--explain", is_flag=True, help="Say which methods were tried, and why.")
choice = together(
    click.option(
        "--method",
        metavar="NAME",
        shell_complete=_method_names,
        help="Use this method only; see `pollcalc methods`.",
    ),
    click.option("--analytic", is_flag=True, help="Never simulate."),
)
simulation = together(
    click.option(
        "--precision",
        type=Number(),
        default=0.01,
        show_default=True,
        help="The relative half-width, at 95% confidence, at which a simulation stops.",
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of a simulation."
    ),
    click.option(
        "--max-customers",
        type=Number(),
        default="2e8",
        show_default=True,
        help="Where a simulation stops in any case.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="The cores to use.  [default: all]",
    ),
)
plot = click.option(
    "--plot", type=click.Path(dir_okay=False), metavar="FILE", help="Also draw a .png or .svg."
)
every = click.option(
    "--every",
    metavar="TIME",
    help="Give a result for each window of this length, over the horizon or the profiles' period.",
)

from functools import partial

import click

from pollcalc import options
from pollcalc.running import Run
from pollcalc.writers import layout
from polling_core.measures.results import SCHEMA
from polling_core.solver.registry import METHODS


def _show(entry: dict[str, str]) -> None:
    layout.say(f"{entry['name']} ({entry['role']})", "bold")
    layout.say(entry["scope"])
    layout.say(f"Source: {entry['source']}.", "dim")


@click.command("methods", short_help="The methods, with their scope and source.")
@options.formats
def command(format_name: str | None, as_json: bool) -> None:
    """List the methods, in the order in which solve tries them.

    \b
    Example:
      pollcalc methods --json
    """
    with Run(format_name, as_json) as run:
        for method in METHODS:
            entry = {key: getattr(method, key) for key in ("name", "role", "scope", "source")}
            run.show(
                partial(dict, schema=SCHEMA, **entry), partial(list, [entry]), partial(_show, entry)
            )

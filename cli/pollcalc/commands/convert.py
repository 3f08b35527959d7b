import sys
from pathlib import Path

import click

from pollcalc import options
from pollcalc.running import Run, only_source
from polling_core.reading.rewriting import rewritten


@click.command("convert", short_help="Print a model of LINE or JMT as a system file.")
@options.file
@options.overrides
def command(file: str, overrides: list[tuple[str, str]]) -> None:
    """Print the system file for a polling model of LINE or JMT, or for one of ours with --set.

    \b
    Example:
      pollcalc convert model.jsimg > system.yaml
    """
    with Run() as run:
        source = only_source(file)
        for note in source.build(overrides).notes:
            run.progress.say(f"Note: {note}")
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        print(rewritten(source, overrides, Path()), end="", flush=True)

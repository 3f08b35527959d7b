import json

import click

from polling_core.reading.schema import json_schema


@click.command("schema", short_help="A JSON Schema of the system file, for editors.")
def command() -> None:
    """Print a JSON Schema of the system file.

    \b
    Example:
      pollcalc schema > pollcalc.schema.json
    """
    print(json.dumps(json_schema(), indent=2), flush=True)

from pathlib import Path

import click

import pollcalc
from pollcalc.running import Run
from pollcalc.writers import layout
from polling_core.errors import InputError
from polling_core.phrases import suggestion


def examples() -> dict[str, Path]:
    """A wheel carries the examples inside the package; a checkout has them in configs/."""
    package = Path(pollcalc.__file__).parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parents[1] / "configs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _names(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    return [name for name in examples() if name.startswith(typed)]


@click.command("example", short_help="List the example systems, or print one.")
@click.argument("name", required=False, shell_complete=_names)
def command(name: str | None) -> None:
    """List the example systems, or print the one named.

    \b
    Example:
      pollcalc example token-ring > ring.yaml
    """
    texts = {known: path.read_text("utf-8") for known, path in examples().items()}
    with Run():
        if name is None:
            rows = [[known, text.partition("\n")[0].lstrip("# ")] for known, text in texts.items()]
            layout.table(["example", "what it shows"], rows, text_columns=2)
        elif (stem := name.removesuffix(".yaml")) in texts:
            print(texts[stem], end="", flush=True)
        else:
            raise InputError(f'There is no example "{name}".{suggestion(name, texts)}')

import re
from pathlib import Path

import click

import pollcalc
from pollcalc.running import Run
from pollcalc.writers import layout
from pollcalc.writers.files import write_whole
from polling_core.basics.phrases import listing, suggestion
from polling_core.errors import InputError


def examples() -> dict[str, Path]:
    """A wheel carries the examples inside the package; a checkout has them in configs/."""
    package = Path(pollcalc.__file__).parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parents[1] / "configs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _names(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    return [name for name in examples() if name.startswith(typed)]


def _copy(name: str, folder: Path) -> list[Path]:
    """An example's data and variants are the files whose names start with its own and a dash."""
    file = examples()[name]
    sources = [file, *sorted(file.parent.glob(f"{name}-*"))]
    for source in sources:
        target = folder / source.name
        if target.exists() and not (
            target.is_file() and target.read_bytes() == source.read_bytes()
        ):
            raise InputError(f"{target} is there already, and differs. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made: {error.strerror}. Choose another.") from None
    for source in sources:
        if not (folder / source.name).exists():
            write_whole(folder / source.name, source.read_bytes())
    return [folder / source.name for source in sources]


def _show_list(texts: dict[str, str]) -> None:
    """The first line of a file says what it is. That of a paper's case starts with the paper."""
    rows = [[name, text.partition("\n")[0].lstrip("# ")] for name, text in texts.items()]
    of_papers = [row for row in rows if re.match(r"[\w ]+ \(\d{4}\)", row[1])]
    layout.table(["real job", "what it is"], [row for row in rows if row not in of_papers], 2)
    layout.table(["paper's case", "what it is"], of_papers, 2)


@click.command("example", short_help="List the example systems, or print or write one.")
@click.argument("name", required=False, shell_complete=_names)
@click.option(
    "--output", type=click.Path(), metavar="FOLDER", help="Write it there, with its data."
)
def command(name: str | None, output: str | None) -> None:
    """List the example systems, or print the one named.

    \b
    Examples:
      pollcalc example token-ring > ring.yaml
      pollcalc example fieldbus --output bus
    """
    texts = {known: path.read_text("utf-8") for known, path in examples().items()}
    with Run() as run:
        if name is None and output is None:
            _show_list(texts)
        elif (stem := (name or "").removesuffix(".yaml")) not in texts:
            raise InputError(f'There is no example "{stem}".{suggestion(stem, texts)}')
        elif output is not None:
            run.progress.say(
                f"Wrote {listing(path.as_posix() for path in _copy(stem, Path(output)))}."
            )
        else:
            print(texts[stem], end="", flush=True)
            if ".csv" in texts[stem]:
                run.progress.say("Note: it reads data files, which --output FOLDER writes too.")

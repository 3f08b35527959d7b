"""The entry point. A command's module is imported only when it is used."""

import errno
import gc
import os
import sys
from importlib import import_module

import click

COMMANDS = (
    "solve",
    "bound",
    "simulate",
    "verify",
    "distribution",
    "sweep",
    "optimize",
    "report",
    "fit",
    "convert",
    "methods",
    "example",
    "schema",
)
INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as EINVAL."""
    is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or is_invalid


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            import_module(f"pollcalc.commands.{cmd_name}").command if cmd_name in COMMANDS else None
        )

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except OSError as error:
            if not _is_closed_pipe(error):
                raise
            # The reader has what it wanted. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pollcalc", prog_name="pollcalc")
def main() -> None:
    """Waiting times of polling systems, each with how far it can be trusted.

    \b
    Example:
      pollcalc example token-ring | pollcalc solve -
    """


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects that stay. Searching them for garbage, now and at the exit, would
    # take a sixth of a small command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main(prog_name="pollcalc", windows_expand_args=False)
    finally:
        gc.freeze()

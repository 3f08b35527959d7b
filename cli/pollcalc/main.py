"""The entry point. A command's module is imported only when it is used."""

import errno
import gc
import os
import sys
from importlib import import_module
from typing import TextIO

import click

_BY_PURPOSE = {
    "Describe a system": ("example", "fit", "infer", "convert", "schema"),
    "Get an answer": ("solve", "simulate", "distribution", "bound"),
    "Make a decision": ("sweep", "optimize", "report"),
    "Check and prepare": ("verify", "methods", "compile"),
}
COMMANDS = tuple(name for names in _BY_PURPOSE.values() for name in names)
INTERRUPTED = 130
CANNOT_WRITE = 2  # as for an output file
_OF_WRITING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF, errno.EIO)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as EINVAL."""
    is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or is_invalid


def _discard(stream: TextIO) -> None:
    """Python would complain again when it flushes the stream at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            import_module(f"pollcalc.commands.{cmd_name}").command if cmd_name in COMMANDS else None
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for purpose, names in _BY_PURPOSE.items():
            commands = {name: self.get_command(ctx, name) for name in names}
            rows = [(n.ljust(width), c.get_short_help_str(100)) for n, c in commands.items() if c]
            with formatter.section(purpose):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except OSError as error:
            if not _is_closed_pipe(error):
                raise
            _discard(sys.stdout)  # the reader has what it wanted
            ctx.exit(0)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pollcalc", prog_name="pollcalc")
def main() -> None:
    """Waiting times of polling systems, each with how far it can be trusted.

    \b
    Example:
      pollcalc example token-ring | pollcalc solve -
    """


def _run_and_flush() -> None:
    try:
        try:
            main(prog_name="pollcalc", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in _OF_WRITING and not _is_closed_pipe(error):
            raise
        _discard(sys.stdout)
        if _is_closed_pipe(error):
            sys.exit(0)
        reason = "it is closed" if error.errno == errno.EBADF else str(error.strerror).lower()
        try:
            print(f"The output cannot be written: {reason}.", file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)
        sys.exit(CANNOT_WRITE)


def run() -> None:
    # Python gives None for a stream that is closed. Writing results to it must fail.
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects that stay. Searching them for garbage, now and at the exit, would
    # take a sixth of a small command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        _run_and_flush()
    finally:
        gc.freeze()

"""What every command does around its own work: read the systems, print, and set the exit code."""

import codecs
import io
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any

import click

from pollcalc.terminal import Progress
from pollcalc.writers import files as output_files
from pollcalc.writers.csv_rows import CsvWriter, Row
from pollcalc.writers.files import OutputRefused, write_whole
from polling_core.errors import InputError, PollcalcError
from polling_core.measures.request import Request
from polling_core.measures.results import SCHEMA, Result
from polling_core.model.system import System
from polling_core.reading.systems import Source, sources_of_file, sources_of_text
from polling_core.reading.text import read_stream
from polling_core.solver import registry

_SUFFIXES = {".csv": "csv", ".json": "json", ".jsonl": "json", ".md": "markdown", ".txt": "table"}
NOT_MET = 1
EXIT_CODES = {"input": 2, "unstable": 3, "no-method": 4}


def sources_of(file: str) -> list[Source]:
    if file == "-":
        if sys.stdin is None:
            raise InputError("Standard input is closed. Name a file.")
        output_files.note_standard_input()
        return sources_of_text(read_stream(sys.stdin.buffer, "<stdin>"), "<stdin>", Path())
    return sources_of_file(Path(file))


def only_source(file: str) -> Source:
    sources = sources_of(file)
    if len(sources) > 1:
        raise InputError(f"{file} holds {len(sources)} systems, and this takes one. Split it.")
    output_files.check_planned_outputs()
    return sources[0]


def built(source: Source, overrides: Sequence[tuple[str, str]]) -> System:
    """Its tables are then known, and no output may land on them."""
    system = source.build(overrides)
    output_files.check_planned_outputs()
    return system


class Run:
    """One command's output. The exit code is that of the first failure."""

    def __init__(self, format_name: str | None = None, as_json: bool = False) -> None:
        if as_json and format_name not in (None, "json"):
            raise click.UsageError(f"--json and --format {format_name} disagree. Keep one.")
        context = click.get_current_context(silent=True)
        meta = {} if context is None else context.meta
        self._output = Path(meta["output"]) if meta.get("output") else None
        by_suffix = _SUFFIXES.get(self._output.suffix.lower()) if self._output else None
        meta["format"] = "json" if as_json else format_name or by_suffix or "table"
        self.format = "table" if meta["format"] == "markdown" else meta["format"]
        self.progress, self.exit_code = Progress(), 0
        self._csv, self.was_interrupted, self._has_printed = CsvWriter(), False, False
        self.has_result = False
        self._said: set[str] = set()

    def __enter__(self) -> "Run":
        with ExitStack() as stack:
            stack.enter_context(output_files.guarding_inputs())
            if self._output is not None:
                self._capture(self._output)
            self._guard = stack.pop_all()
        if threading.current_thread() is threading.main_thread():
            self._handler = signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._handler)
        self.progress.clear()
        with self._guard:
            if self._output is not None:
                error = self._write_captured(self._output, error) or error
        if isinstance(error, PollcalcError):
            self.fail(error)
        elif error is not None:
            return
        raise click.exceptions.Exit(self.exit_code)

    def _capture(self, path: Path) -> None:
        try:
            if path.suffix.lower() not in _SUFFIXES:
                raise InputError(f"--output {path}: the name must end in .csv, .json, .md or .txt.")
            output_files.plan_output(path, "--output")
        except InputError as error:
            raise click.UsageError(str(error)) from None
        self._stdout, self._captured = sys.stdout, io.BytesIO()
        sys.stdout = io.TextIOWrapper(self._captured, "utf-8", "backslashreplace", newline="")

    def _write_captured(self, path: Path, cause: BaseException | None) -> InputError | None:
        """Also after Ctrl-C. Excel needs the byte order mark to read accents."""
        sys.stdout.flush()
        content, sys.stdout = self._captured.getvalue(), self._stdout
        if isinstance(cause, OutputRefused):
            return None
        try:
            output_files.check_planned_outputs()
            if content and (self.has_result or not path.exists()):
                write_whole(path, codecs.BOM_UTF8 + content if self.format == "csv" else content)
        except InputError as error:
            return error
        return None

    def _interrupt(self, *_: object) -> None:
        self.was_interrupted = True
        raise KeyboardInterrupt

    def request(self, **options: Any) -> Request:
        try:
            request = Request(progress=self.progress, **options)
        except InputError as error:
            flag = f"--{error.key}".replace("_", "-")
            raise InputError(str(error).replace(error.key or "", flag, 1)) from None
        registry.candidates(request)
        return request

    def each_system(
        self,
        files: Sequence[str],
        overrides: Sequence[tuple[str, str]],
        work: Callable[[System], None],
    ) -> None:
        """A failure ends the work on one file or system, and the others still get theirs."""
        for file in files:
            output_files.note_input(Path(file))
        for file in files:
            with self._going_on():
                sources = sources_of(file)
                for source in sources:
                    is_one_of_many = len(files) + len(sources) > 2
                    with self._going_on():
                        system = built(source, overrides)
                        with self._going_on(
                            source.document.root.location if is_one_of_many else "", system.name
                        ):
                            work(system)
                    if self.was_interrupted:
                        raise KeyboardInterrupt

    @contextmanager
    def _going_on(self, location: str = "", name: str = "") -> Iterator[None]:
        try:
            yield
        except OutputRefused:
            raise
        except PollcalcError as error:
            self.fail(error, location, name)

    def fail(self, error: PollcalcError, location: str = "", name: str = "") -> None:
        self.exit_code = self.exit_code or EXIT_CODES[error.code]
        self.progress.say(f"{location}: {error}" if location else str(error))
        if self.format == "json":
            self.print_json(error_line(error, name))

    def note_verdicts(self, result: Result) -> None:
        if any(each.verdict != "met" for each in result.requirements):
            self.exit_code = self.exit_code or NOT_MET

    def print_json(self, line: Mapping[str, Any]) -> None:
        self.progress.clear()
        print(json.dumps(line, allow_nan=False), flush=True)

    def show(
        self,
        line: Callable[[], Mapping[str, Any]],
        rows: Callable[[], Iterable[Row]],
        table: Callable[[], None] | None,
        notes: Sequence[str] = (),
    ) -> None:
        """Print one result in the chosen format. CSV has no place for notes but standard error."""
        self.progress.clear()
        self.has_result = True
        if self.format == "json":
            self.print_json(line())
        elif self.format == "csv":
            self._csv.write(rows())
            for note in notes:
                if note not in self._said:
                    self._said.add(note)
                    self.progress.say(f"Note: {note}")
        elif table is not None:
            if self._has_printed:
                print()
            self._has_printed = True
            table()


def error_line(
    error: PollcalcError, name: str = "", at: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    given = {key: value for key, value in {"name": name, "at": at}.items() if value}
    return {"schema": SCHEMA, **given, "error": {"code": error.code, "message": str(error)}}

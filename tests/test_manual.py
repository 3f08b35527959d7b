"""The manual's examples, run as they stand. In printed output, a line `...` skips any lines."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import polling_core as pc
from pollcalc.main import main
from polling_core.model.disciplines import PARAMETERS
from polling_core.reading.forms import DISCIPLINE_KEYS, QUEUE_KEYS, SYSTEM_KEYS, TIME_FORMS
from polling_core.solver.registry import METHODS
from tests.figures import differences

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = ("README", "commands", "stock")  # the other pages' commands take up to half a minute


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    marks = [pytest.mark.long] if language == "console" else []
    cases = [pytest.param(page, marks=[] if page.stem in QUICK else marks) for page in found]
    return pytest.mark.parametrize("page", cases, ids=lambda page: page.stem)


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("wait 3.391 2.1 ±0.1 in 12", True),
        ("wait 3.3912  2.25 ±0.06\nin 12", True),
        ("wait 3.394 2.1 ±0.1 in 12", False),
        ("wait 3.3912 2.9 ±0.1 in 12", False),
        ("wait 3.3912 2.1 in 12", False),
        ("wait 3.3912 2.1 ±0.1 in 13", False),
        ("sojourn 3.3912 2.1 ±0.1 in 12", False),
    ],
)
def test_figures_are_compared_within_their_errors(printed, is_same):
    assert (differences("wait 3.3912 2.1 ±0.1 in 12", printed) == []) == is_same


@pages_with("console")
def test_commands_print_what_is_shown(page, tmp_path):
    lines = "".join(blocks(page, "console")).splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    shown = "\n".join(line for line in lines if not line.startswith("$ "))
    for text in blocks(page, "yaml"):
        if named := re.match(r"# (\w+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text, "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", f"exec 2>&1\n{script}"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "PYTHONIOENCODING": "utf-8"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )
    printed = re.sub(r"^Compiling .*\n", "", done.stdout, flags=re.M)
    assert differences(shown, printed) == [], printed


@pages_with("pycon")
def test_python_examples(page):
    outcome = doctest.testfile(str(page), False, optionflags=doctest.ELLIPSIS, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


@pages_with("yaml")
def test_files_are_solved(page):
    for text in blocks(page, "yaml"):
        assert pc.solve(pc.loads(text), precision=0.1).measure("mean_wait").value > 0


def test_the_table_of_methods_is_what_they_declare():
    text = (ROOT / "docs" / "methods.md").read_text("utf-8")
    rows = [f"| `{method.name}` | {method.role} | {method.scope} |" for method in METHODS]
    assert "\n".join(rows) in text, "\n".join(rows)


def test_every_key_and_option_is_in_the_manual():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    options = [name for command in commands for part in command.params for name in part.opts]
    names = [*SYSTEM_KEYS, *QUEUE_KEYS, *DISCIPLINE_KEYS, *filter(None, TIME_FORMS), *PARAMETERS]
    names += [name for name in options if name.startswith("--")]
    assert [name for name in names if name not in text] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)

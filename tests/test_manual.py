"""The manual's examples, run as they stand. In printed output, a line `...` skips any lines."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import polling_core as pc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.stem)


def tidy(text):
    return "".join(" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip())


@pages_with("console")
def test_commands_print_what_is_shown(page, tmp_path):
    lines = "".join(blocks(page, "console")).splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    shown = tidy("\n".join(line for line in lines if not line.startswith("$ ")))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", f"exec 2>&1\n{script}"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "PYTHONIOENCODING": "utf-8"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )
    printed = tidy(re.sub(r"^Compiling .*\n", "", done.stdout, flags=re.M))
    assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pages_with("pycon")
def test_python_examples(page):
    outcome = doctest.testfile(str(page), False, optionflags=doctest.ELLIPSIS, encoding="utf-8")
    assert outcome.attempted and not outcome.failed


@pages_with("yaml")
def test_files_are_solved(page):
    for text in blocks(page, "yaml"):
        assert pc.solve(pc.loads(text), precision=0.1).measure("mean_wait").value > 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)

import os

# The suite runs on two workers, which threads inside BLAS would only slow down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import settings

from pollcalc.main import main

pytest.register_assert_rewrite("tests.builders")
settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, text=None, code=0):
        done = CliRunner().invoke(main, list(map(str, arguments)), text, catch_exceptions=False)
        assert code is None or done.exit_code == code, done.output
        return done

    return invoke

PYTHON ?= python3
ARGS ?= solve configs/token-ring.yaml

.PHONY: run test lint

run: .venv/run/ready
	@.venv/run/bin/pollcalc $(ARGS)

test: .venv/dev/ready
	.venv/dev/bin/pytest -q -n 2

lint: .venv/dev/ready
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy

.venv/run/ready: pyproject.toml
	$(PYTHON) -m venv .venv/run
	.venv/run/bin/pip install --quiet --editable .
	@touch $@

.venv/dev/ready: pyproject.toml
	$(PYTHON) -m venv .venv/dev
	.venv/dev/bin/pip install --quiet --editable '.[test,lint]'
	@touch $@

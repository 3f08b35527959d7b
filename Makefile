PYTHON ?= python3
ARGS ?= solve configs/token-ring.yaml
FIRST ?= 0
COUNT ?= 300

.PHONY: run compile test lint audit

run: .venv/run/ready
	@.venv/run/bin/pollcalc $(ARGS)

compile: .venv/run/ready
	@.venv/run/bin/pollcalc compile

test: .venv/dev/ready
	.venv/dev/bin/pytest -q -n 2 -m 'not long'

audit: .venv/dev/ready
	.venv/dev/bin/pytest -q -n 2 -m long
	@.venv/dev/bin/python -m audit $(FIRST) $(COUNT)

lint: .venv/dev/ready
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy
	.venv/dev/bin/lint-imports --no-cache

.venv/dev/ready: EXTRAS = [test,lint]

# An environment that is half made, was moved, or has lost its Python is made anew.
.venv/%/ready: pyproject.toml FORCE
	@if ! { [ "$$(cat $@ 2>/dev/null)" = "$$(pwd)" ] && [ ! pyproject.toml -nt $@ ] \
		&& [ -x $(@D)/bin/pollcalc ] && $(@D)/bin/python -c 'import click' 2>/dev/null; }; then \
		echo "Installing into $(@D)" >&2; \
		$(PYTHON) -m venv --clear $(@D) \
		&& $(@D)/bin/python -m pip install --quiet --editable '.$(EXTRAS)' \
		&& pwd > $@; \
	fi

FORCE:

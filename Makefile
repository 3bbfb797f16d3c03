# `make run` and `make test` set up their own environment in .venv, and need only Python 3.11 or newer.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test manual browser lint lowest benchmark

run: $(VENV)/has-main
	$(BIN)/opioidsim crosscheck opym-current --region OH

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not manual"

# Every example in the manual, and the scripts in examples/.
manual: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m manual

# Needs Chromium on the PATH.
browser: $(VENV)/has-dev
	$(BIN)/python -m pytest -q tests/browser

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The oldest libraries that pyproject.toml allows have wheels for the oldest Python that it allows.
lowest:
	$(or $(shell python3.11 -c '' 2>/dev/null && echo python3.11),$(PYTHON)) .ci/lowest.py

benchmark: $(VENV)/has-benchmark
	$(BIN)/python benchmarks/peers.py

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or newer is needed: make PYTHON=/path/to/python"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".$(filter-out [main],[$*])"
	@touch $@
